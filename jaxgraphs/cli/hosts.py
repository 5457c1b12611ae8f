"""The options that join several processes into one run."""

import os
from dataclasses import dataclass

from cyclopts import Parameter


@Parameter(name="*", group="Hosts")
@dataclass(kw_only=True)
class Hosts:
    """
    Parameters
    ----------
    distributed
        Share the chains among processes. Under Slurm or MPI nothing more is needed.
    coordinator
        HOST:PORT of process 0. With it, no cluster is looked for.
    processes
        The number of processes, with --coordinator.
    process_id
        This process's number from 0, with --coordinator.
    """

    distributed: bool = False
    coordinator: str | None = None
    processes: int | None = None
    process_id: int | None = None

    def connect(self) -> bool:
        """Whether this process is the one that reports."""
        given = [value is not None for value in (self.coordinator, self.processes, self.process_id)]
        if any(given) and not (all(given) and self.distributed):
            raise ValueError(
                "Give --coordinator, --processes and --process-id together, with --distributed."
            )
        if not self.distributed:
            return True
        import jax

        if self.coordinator is not None:
            if not self.coordinator.rpartition(":")[2].isdecimal():
                raise ValueError(f"--coordinator must be HOST:PORT, not {self.coordinator!r}.")
            if not 0 <= (self.process_id or 0) < (self.processes or 0):
                raise ValueError("--process-id must be from 0 to one less than --processes.")
            jax.distributed.initialize(
                self.coordinator,
                self.processes,
                self.process_id,
                cluster_detection_method="deactivate",
                coordinator_bind_address=self.coordinator,
            )
        elif {
            "SLURM_JOB_ID",
            "OMPI_COMM_WORLD_SIZE",
            "TPU_WORKER_ID",
            "KUBERNETES_SERVICE_HOST",
        } & set(os.environ):
            jax.distributed.initialize()
        else:
            raise ValueError(
                "No cluster was found. Start under Slurm or MPI, or give --coordinator, "
                "--processes and --process-id."
            )
        return jax.process_index() == 0

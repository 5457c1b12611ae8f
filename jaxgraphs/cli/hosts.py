"""The options that join several processes into one run."""

from dataclasses import dataclass

from cyclopts import Parameter

from jaxgraphs.base.errors import InputError

_REPORTING = 3600  # seconds that a process waits at its exit, while the first draws the report


@Parameter(name="*", group="Hosts")
@dataclass(kw_only=True)
class Hosts:
    """
    Parameters
    ----------
    distributed
        Share the chains among processes. Under srun, mpirun of Open MPI up to version 4,
        on Cloud TPU VMs and in Kubernetes jobs, nothing more is needed.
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
            raise InputError(
                "Give --coordinator, --processes and --process-id together, with --distributed."
            )
        if not self.distributed:
            return True
        import jax

        from jaxgraphs.backend import gpus

        # That service would swallow SIGTERM.
        jax.config.update("jax_enable_preemption_service", False)
        if self.coordinator is not None:
            if not self.coordinator.rpartition(":")[2].isdecimal():
                raise InputError(f"--coordinator must be HOST:PORT, not {self.coordinator!r}.")
            if not 0 <= (self.process_id or 0) < (self.processes or 0):
                raise InputError("--process-id must be from 0 to one less than --processes.")
            jax.distributed.initialize(
                self.coordinator,
                self.processes,
                self.process_id,
                cluster_detection_method="deactivate",
                coordinator_bind_address=self.coordinator,
                shutdown_timeout_seconds=_REPORTING,
            )
        elif not _join_a_cluster():
            raise InputError(
                "No cluster was found. JAX detects srun, mpirun of Open MPI up to version 4, Cloud "
                "TPU VMs and Kubernetes jobs. Elsewhere give --coordinator, --processes and "
                "--process-id."
            )
        gpus.claim()
        return jax.process_index() == 0


def _join_a_cluster() -> bool:
    import jax

    try:
        jax.distributed.initialize(shutdown_timeout_seconds=_REPORTING)
    except ValueError as error:
        if "coordinator_address" not in str(error):
            raise
        return False
    return True

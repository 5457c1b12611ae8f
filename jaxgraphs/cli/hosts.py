"""The options that join several processes into one run, through `jax.distributed`."""

from dataclasses import dataclass

from cyclopts import Parameter

from jaxgraphs.base.errors import InputError

# Seconds that the other processes wait at their exit while process 0 prints and plots the report.
# It is generous, since a timeout would fail a job that has finished.
_SHUTDOWN_TIMEOUT = 3600


@Parameter(name="*", group="Hosts")
@dataclass(frozen=True, kw_only=True)
class Hosts:
    """The options of a run that is shared among processes.

    Parameters
    ----------
    distributed
        Share the chains among several processes.
        Slurm's srun, Open MPI up to version 4, Cloud TPU VMs and Kubernetes are detected.
        Elsewhere, also give --coordinator, --processes and --process-id.
    coordinator
        The address of process 0, as HOST:PORT. With it, no cluster is looked for.
    processes
        With --coordinator, the number of processes.
    process_id
        With --coordinator, the number of this process, counted from 0.
    """

    distributed: bool = False
    coordinator: str | None = None
    processes: int | None = None
    process_id: int | None = None

    def connect(self) -> bool:
        """Join the other processes, if any, and return whether this is the one that reports."""
        given = [value is not None for value in (self.coordinator, self.processes, self.process_id)]
        if any(given) and not (all(given) and self.distributed):
            raise InputError(
                "Give --coordinator, --processes and --process-id together, with --distributed."
            )
        if not self.distributed:
            return True
        import jax

        from jaxgraphs.backend import gpus

        # The preemption service would swallow SIGTERM, on which a job must save a checkpoint.
        jax.config.update("jax_enable_preemption_service", False)
        if self.coordinator is None:
            try:
                jax.distributed.initialize(shutdown_timeout_seconds=_SHUTDOWN_TIMEOUT)
            except ValueError as error:  # the environment does not describe a whole cluster
                raise InputError(
                    f"No cluster was found (JAX says: {error}). JAX detects srun, mpirun of Open "
                    "MPI up to version 4, Cloud TPU VMs and Kubernetes jobs. Elsewhere give "
                    "--coordinator, --processes and --process-id."
                ) from error
        else:
            port = self.coordinator.rpartition(":")[2]
            if not (port.isdecimal() and int(port) < 2**16):
                raise InputError(f"--coordinator must be HOST:PORT, not {self.coordinator!r}.")
            if not 0 <= (self.process_id or 0) < (self.processes or 0):
                raise InputError("--process-id must be from 0 to one less than --processes.")
            try:
                jax.distributed.initialize(
                    self.coordinator,
                    self.processes,
                    self.process_id,
                    cluster_detection_method="deactivate",
                    coordinator_bind_address=self.coordinator,
                    shutdown_timeout_seconds=_SHUTDOWN_TIMEOUT,
                )
            except jax.errors.JaxRuntimeError as error:
                raise InputError(
                    f"Cannot use --coordinator {self.coordinator} (JAX says: {error}). Give the "
                    "host of process 0, and a port that is free there."
                ) from error
        # Processes on one machine agree on which GPUs each uses.
        gpus.claim()
        return jax.process_index() == 0

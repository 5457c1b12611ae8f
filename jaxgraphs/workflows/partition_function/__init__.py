"""The public call `log_partition_function`."""

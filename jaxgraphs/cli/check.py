"""The command check, which tests and times the samplers on the user's own device.

A law is an exactly known distribution that the samples must follow. A schedule is a way of running
the chains, such as plain JAX, or a fused kernel, which is the sampler compiled as one function.
"""

from jaxgraphs.cli.options import Seed, key_of
from jaxgraphs.cli.reports import Output, formatted, table


def check(*, seed: Seed = 0, json: bool = False) -> int:
    """Test the samplers against exact results on this machine, and time them.

    It also compares the schedules, which are the ways of running chains on a device.
    The exit status is 1 if a test fails, or if a GPU is present but cannot run a
    compiled kernel.

    For example:

        jaxgraphs check

    Parameters
    ----------
    json
        Print the result as JSON.
    """
    import jax

    from jaxgraphs.backend import offload
    from jaxgraphs.backend.fused import cuda, guard
    from jaxgraphs.workflows.studies import device_check

    key, devices = key_of(seed), jax.local_devices()
    with offload.only(*cuda.LAYOUTS):  # every fused kernel runs on the GPU, if there is one
        laws = device_check.check_laws(key)
        rates = device_check.measure_rates(key)
        schedules = device_check.compare_schedules(key)
    # The distinct reasons for which a kernel had to fall back to a slower method.
    gpu_faults = list(dict.fromkeys(guard.faults.values()))
    laws["schedules agree"] = all(each["agrees"] for each in schedules.values())
    laws_hold = all(laws.values())
    passed = laws_hold and not gpu_faults
    device = f"{len(devices)} x {devices[0].device_kind}, JAX {jax.__version__}"
    parts = [
        device,
        table(
            ("test", "result"), ((name, "ok" if good else "FAILED") for name, good in laws.items())
        ),
        table(("rate", "value"), ((name, formatted(rate, 3)) for name, rate in rates.items())),
        table(
            ("schedule", "ran as", "same graphs", "graft moves a second"),
            (
                (
                    name,
                    each["schedule"],
                    "yes" if each["agrees"] else "NO",
                    formatted(each["moves a second"], 3),
                )
                for name, each in schedules.items()
            ),
        ),
    ]
    warnings = [] if laws_hold else ["A test failed on this device, so do not trust its results."]
    causes = gpu_faults or [str(schedules["fused"].get("fallback", ""))]
    warnings += [f"The fused kernel does not run here, since {cause}." for cause in causes if cause]
    Output(json=json).report(
        {"device": device, "passed": passed, "laws": laws, "rates": rates, "schedules": schedules},
        parts,
        warnings,
    )
    return 0 if passed else 1

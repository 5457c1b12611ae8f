"""The command infer, which fits an ensemble's parameters to a network by maximum likelihood."""
# ruff: noqa: B008  (groups of options are frozen, so their instances are safe defaults)

import math
import re
from dataclasses import asdict, replace
from pathlib import Path
from typing import TYPE_CHECKING, Literal

import jaxgraphs as jg
from jaxgraphs.base.errors import InputError
from jaxgraphs.cli import parameters
from jaxgraphs.cli.options import Model, Repeated, Saving, Seed, key_of, observables_of
from jaxgraphs.cli.reading import Reading, describe
from jaxgraphs.cli.reports import Output, comparison, formatted, table, with_error
from jaxgraphs.model import KINDS, TREE_KINDS

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from jaxgraphs.io import Network
    from jaxgraphs.workflows.infer.inference import Inference

# The default first guesses of beta and alpha, as in --weights power:beta,alpha. They go by
# position, whatever the user calls them. Other parameters start at 0, which these cannot: beta must
# be above 2, and alpha above 0.
_FIRST_GUESSES = (2.5, 1.0)
_OF_LIKELIHOOD = ("log_likelihood", "log_likelihood_error", "aic")


def infer(
    file: Path,
    /,
    *,
    ensemble: Literal[*KINDS] | None = None,  # type: ignore[valid-type]
    weights: str | None = None,
    in_weights: str | None = None,
    column_weights: str | None = None,
    term: Repeated = (),
    connected: bool = False,
    start: Repeated = (),
    measure: str | None = None,
    effort: float = 1.0,
    reading: Reading = Reading(),
    seed: Seed = 0,
    saving: Saving = Saving(),
    output: Output = Output(),
    joint: bool = False,
    blocks: str | None = None,
) -> int:
    """Fit the parameters of an ensemble to a network, by maximum likelihood.

    Write a name in place of each number to be fitted, or a --term with no
    coefficient. By default it fits the exponent beta of --weights growing:beta,
    or --term links if a node has degree 0, which those weights forbid.
    The ensemble has the network's own numbers of nodes and, without --term links,
    of links. The log likelihood is conditional on what is so fixed, and AICs can
    be compared only between fits that fix the same.
    The exit status is 1 if there is no estimate.

    For example:

        jaxgraphs infer friends.csv --term links --term gwesp:0.5

    Parameters
    ----------
    file
        A network in any of the formats of --format. It may be compressed.
    ensemble
        The kind of graph. By default it is that of the network.
        The kind degrees keeps each node's degree, so only terms can be fitted.
    weights
        As for sample, with a name for each number to fit, as in power:beta,alpha.
        The default is growing:beta, or uniform if --term is given.
    in_weights
        For directed graphs, the weights of the in-degrees. By default they are --weights.
    column_weights
        For bipartite graphs, the weights of the columns. By default they are --weights.
    term
        An observable whose coefficient is fitted, such as gwesp:0.5. It may be repeated.
        matching_links:NAME and node_covariate:NAME read an attribute of the nodes.
        Write triangles=0.1 to hold a coefficient fixed.
        With --term links the number of links fluctuates, and the coefficient is ergm's edges.
    connected
        Allow only connected graphs.
    start
        A first guess for a parameter, as NAME=VALUE. It may be repeated.
    measure
        The observables on which the fit is checked, with commas between.
        By default, common ones that were not fitted.
    effort
        A factor on the Monte Carlo work.
    joint
        With --ensemble degrees, also keep the number of links between each pair of degrees.
    blocks
        With --ensemble degrees, a node attribute. The links between its blocks keep their numbers.
    """
    from jaxgraphs.model.ensemble import spec_of
    from jaxgraphs.observables.attributes import MAKERS
    from jaxgraphs.workflows.infer.normalisation import conditions

    output.check(saving.out, saving.resume)
    network = reading.read(file, not output.quiet)
    data, lines = describe(network)
    if ensemble in TREE_KINDS and (network.components, network.links) != (1, network.nodes - 1):
        raise InputError(f"The network is not a tree. Drop --ensemble {ensemble}.")
    keeps_degrees = ensemble == "degrees"
    is_default = not (weights or in_weights or column_weights or term or keeps_degrees)
    if is_default and _has_degree_0(network):
        term, is_default = ("links",), False
        lines.append(
            "Some nodes have degree 0, which the default weights forbid. So the family is that of "
            "--term links, to which you can add terms."
        )
    model = Model(
        ensemble=ensemble or _kind_of(network, term, reading.keep_repeats),
        weights=weights or ("uniform" if term or keeps_degrees else "growing:beta"),
        in_weights=in_weights,
        column_weights=column_weights,
        connected=connected,
        term=term,
        joint=joint,
        blocks=blocks,
    )
    model = _with_sizes(_with_named_terms(model), network, reading.keep_repeats)
    first = _start_of(model, network, start)
    if any(maker in text for text in (*term, measure or "") for maker in MAKERS):
        network = _in_order(network, model, first)
    family = parameters.family_of(model, network=network)
    found = jg.infer(
        key_of(seed),
        network,
        family,
        first,
        measure=observables_of(measure, network),
        effort=effort,
        progress=not output.quiet,
        **asdict(saving),
    )
    fields = ("converged", "method", "values", "errors", "monte_carlo_errors", "covariance")
    data |= {name: getattr(found, name) for name in (*fields, *_OF_LIKELIHOOD)}
    if found.check is None:
        lines.append("There is no estimate.")
        if is_default:
            other = "leaves" if model.ensemble in TREE_KINDS else "links"
            lines.append(f"If the default weights do not suit these degrees, try --term {other}.")
        output.report(data, lines, found.notes)
        return 1
    data["ensemble"] = repr(fitted := family(**found.values))
    data["conditional_on"] = conditions(spec_of(fitted))
    data["observables"], checked = comparison(found.check, has_null=True)
    rows = [
        (
            name,
            value,
            formatted(found.errors[name], 3),
            formatted(found.monte_carlo_errors[name], 2),
        )
        for name, value in found.values.items()
    ]
    method = "Monte Carlo" if found.method == "monte carlo" else found.method
    parts = [
        *lines,
        f"Fitted {data['ensemble']}, by the {method} likelihood.",
        table(("parameter", "estimate", "standard error", "Monte Carlo error"), rows),
        *_likelihood_lines(found, data["conditional_on"]),
        "As a check, the network is compared with random graphs of the fitted model:",
        *checked,
        *saving.line(),
    ]
    output.report(data, parts, found.notes, lambda _: _page(found, file.name))
    return 0


def _page(found: "Inference", name: str) -> "Figure":
    from jaxgraphs.plot import fits

    return fits.of_inference(found, name)


def _likelihood_lines(found: "Inference", conditions: str) -> list[str]:
    """Return the lines that give the log likelihood and the AIC, and say what they compare with."""
    height, error = found.log_likelihood, found.log_likelihood_error
    lines = [
        f"Log likelihood: {with_error(height, error)}. AIC: {with_error(found.aic, 2 * error)}."
    ]
    if conditions:
        lines.append(
            f"Both are conditional on the network's {conditions}, so compare them only with fits "
            "that are too."
        )
    return lines


def _has_degree_0(network: "Network") -> bool:
    """Return whether a node is isolated or, in a directed network, has no link out or none in."""
    import numpy as np

    edges = np.asarray(network.graph.edges)
    sides = edges.T if network.graph.directed else [edges]
    return any(len(np.unique(ends)) < network.nodes for ends in sides)


def _in_order(network: "Network", model: Model, start: dict[str, float]) -> "Network":
    """Number the nodes as the ensemble does, so that their attributes go to the right ones."""
    from jaxgraphs.model.ensemble import spec_of
    from jaxgraphs.workflows.infer.problem import node_order, renumbered

    spec = spec_of(parameters.family_of(model, network=network)(**start))
    order = node_order(spec, network)
    return replace(
        network,
        graph=renumbered(spec, network),
        names=[network.names[node] for node in order],
        modes=None if network.modes is None else network.modes[order],
        attributes={name: values[order] for name, values in network.attributes.items()},
    )


def _kind_of(network: "Network", terms: tuple[str, ...], keep_repeats: bool) -> str:
    """Return the kind of ensemble that suits the network."""
    if network.graph.directed:
        return "directed"
    if network.modes is not None:
        return "bipartite"
    if network.graph.tree and _links_coefficient(terms) is None:
        return "trees"
    return "multigraphs" if keep_repeats else "simple"


def _links_coefficient(terms: tuple[str, ...]) -> str | None:
    """Return the text of the coefficient of --term links, or None if there is no such term.

    The text is a number or a parameter's name, or is empty if the term has no coefficient yet.
    """
    parts = (text.partition("=") for text in terms)
    return {name.strip(): value.strip() for name, _, value in parts}.get("links")


def _with_named_terms(model: Model) -> Model:
    """Give each term that has no coefficient a parameter, which is named after the term.

    FILE.py:FUNCTION gives the name FUNCTION, and gwesp:0.5 the name gwesp. Several terms of one
    family keep what follows the colon, as in matching_links_office.
    """
    taken, terms = parameters.names_in(model), []
    full = [term.rpartition(".py:")[2].strip() for term in model.term]
    families = [re.split("[:=]", each)[0] for each in full]
    for term, whole, family in zip(model.term, full, families, strict=True):
        if "=" not in term:
            name = re.sub(r"\W", "_", whole if families.count(family) > 1 else family)
            if name in taken:
                raise InputError(f"Two parameters would be named {name}. Write --term {term}=NAME.")
            taken.append(name)
            term += f"={name}"
        terms.append(term)
    return replace(model, term=tuple(terms))


def _with_sizes(model: Model, network: "Network", keep_repeats: bool) -> Model:
    """Return the options with the network's numbers of nodes, rows and links.

    With --term links the number of links fluctuates. The fugacity is then 1, so that the term's
    coefficient alone sets the weight of a link. A directed ensemble is made simple unless repeated
    links were kept.
    """
    if model.ensemble == "degrees":
        return model
    if model.ensemble == "bipartite":
        if network.modes is None:
            raise InputError("The network was not read with two kinds of node. Add --bipartite.")
        model = replace(model, rows=int((network.modes == 0).sum()))
    if (model.ensemble == "directed") != network.graph.directed:
        raise InputError("--ensemble directed and --directed go together. Give both, or neither.")
    model = replace(model, simple=model.ensemble == "directed" and not keep_repeats)
    if _links_coefficient(model.term) is None:
        return replace(model, nodes=network.nodes, links=network.links)
    if model.ensemble in TREE_KINDS:
        raise InputError("A tree has N - 1 links. Drop --term links, or choose another --ensemble.")
    return replace(model, nodes=network.nodes, fugacity=1.0)


def _start_of(model: Model, network: "Network", given: tuple[str, ...]) -> dict[str, float]:
    """Return the first guess of each parameter, from --start or else by default."""
    from jaxgraphs.base import checks

    start = dict.fromkeys(parameters.names_in(model), 0.0)
    if not start:
        raise InputError(
            "There is nothing to fit. Put a name in place of a number, as in --weights "
            "growing:beta, or add a --term with no coefficient."
        )
    for text in (model.weights, model.in_weights, model.column_weights):
        names = map(str.strip, (text or "").partition(":")[2].split(","))
        start |= {n: guess for n, guess in zip(names, _FIRST_GUESSES, strict=False) if n in start}
    if (name := _links_coefficient(model.term)) in start:
        # With no other weights, this coefficient gives about the network's number of links.
        pairs = network.nodes**2 / (1 if network.graph.directed else 2)
        pairs = model.rows * (network.nodes - model.rows) if model.rows else pairs
        start[name] = math.log(max(network.links, 1) / pairs)
    for name, text in parameters.assignments("--start", given, "beta=2.5").items():
        if name not in start:
            raise InputError(f"--start names {name}, but the parameters are {', '.join(start)}.")
        start[name] = checks.number(f"--start {name}", text)
    return start

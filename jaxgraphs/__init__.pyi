# Editors and type checkers read this file, since `__init__.py` imports its names only on first use.
from jaxgraphs import io as io
from jaxgraphs import matter as matter
from jaxgraphs import observables as observables
from jaxgraphs import plot as plot
from jaxgraphs import rare as rare
from jaxgraphs import theory as theory
from jaxgraphs import weights as weights
from jaxgraphs.base.errors import InputError as InputError
from jaxgraphs.chains.starts import initial_graphs as initial_graphs
from jaxgraphs.diagnostics.reporting import SamplingWarning as SamplingWarning
from jaxgraphs.ensembles.bipartite import BipartiteGraphs as BipartiteGraphs
from jaxgraphs.ensembles.causal import CausalTrees as CausalTrees
from jaxgraphs.ensembles.directed import DirectedGraphs as DirectedGraphs
from jaxgraphs.ensembles.growing import GrowingTrees as GrowingTrees
from jaxgraphs.ensembles.multigraphs import Multigraphs as Multigraphs
from jaxgraphs.ensembles.simple import SimpleGraphs as SimpleGraphs
from jaxgraphs.ensembles.trees import Trees as Trees
from jaxgraphs.graphs.batch import Graphs as Graphs
from jaxgraphs.io.given_degrees import GivenDegrees as GivenDegrees
from jaxgraphs.samplers.exact import draw as draw
from jaxgraphs.samplers.exact.configuration import configuration_model as configuration_model
from jaxgraphs.samplers.exact.growing import growing_trees as growing_trees
from jaxgraphs.samplers.log_weights import log_weight as log_weight
from jaxgraphs.samplers.metropolis import metropolis as metropolis
from jaxgraphs.workflows.analyze.analysis import analyze as analyze
from jaxgraphs.workflows.dimensions.measurement import dimensions as dimensions
from jaxgraphs.workflows.fit_weights.fit import fit_weights as fit_weights
from jaxgraphs.workflows.infer.inference import infer as infer
from jaxgraphs.workflows.partition_function.estimation import (
    log_partition_function as log_partition_function,
)
from jaxgraphs.workflows.sample.sampling import sample as sample
from jaxgraphs.workflows.sample.summaries import summary as summary
from jaxgraphs.workflows.scan.scanning import scan as scan

__version__: str

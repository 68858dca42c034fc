"""A well's readings as an observed PyMC distribution, which has a density and can simulate.

The density is summed over tau, and integrated over whatever the regimes integrate out. To simulate,
those must be drawn: from their prior for a prior predictive series, and given the readings for a
posterior predictive one. PyMC tells the two apart only by whether it draws a model's variables or
takes them from a trace, so `DrawnAfresh` asks that of the variable behind tau.
"""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import compress
from traceback import walk_stack
from typing import Any, NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.compile import SharedVariable
from pytensor.graph import Apply, Constant, Op, node_rewriter
from pytensor.graph.traversal import ancestors, graph_inputs
from pytensor.raise_op import CheckAndRaise
from pytensor.tensor.random.basic import NormalRV
from pytensor.tensor.random.op import RandomVariable
from pytensor.tensor.random.type import RandomType
from pytensor.tensor.rewriting.basic import register_specialize
from scipy.special import softmax

from t2cd_bayes.errors import InputError
from t2cd_bayes.model.blocks.ops import PythonOp
from t2cd_bayes.model.blocks.regimes import Regime, nothing
from t2cd_bayes.model.blocks.variables import Tensor
from t2cd_bayes.model.prepared.predictive import replicate
from t2cd_bayes.model.prepared.prepared_well import PreparedWell
from t2cd_bayes.support.draws import Draws, choose

_OTHER_READINGS = (
    "This model has a density only for the readings that it was built on, because its priors, "
    "knots and candidates are scaled from them. For another series, call build_model or "
    "t2cd.prepare on that series."
)
_OUT_OF_RANGE = "tau was set to an hour outside the well's candidates. Widen tau_range."
_WHOLE_MODEL = "use fit.build_model(well), whose posterior is fit.for_well(well)."
_NO_INTERVENTION = (
    "This model integrates out the spline, mu, nu and the terms, and draws them again given the "
    "readings. So under pm.do they make up for what you set, and the series still follow the well. "
    f"To change one variable and keep the others, {_WHOLE_MODEL}"
)
_NOT_THE_PRIOR = (
    "This model's log prior is not that of the well: it has an auxiliary normal in place of tau's "
    "prior, and lacks the variables that are integrated out. For log priors and prior sensitivity, "
    f"{_WHOLE_MODEL}"
)


def is_random(variable: Tensor) -> bool:
    return any(isinstance(leaf.type, RandomType) for leaf in graph_inputs([variable]))


def _is_set(variable: Tensor) -> bool:
    """Whether it is the same in every draw, as after ``pm.do``."""
    leaves = graph_inputs([variable])
    return not is_random(variable) and all(isinstance(x, Constant | SharedVariable) for x in leaves)


class ScoreRV(NormalRV):
    pass


class Score(pm.Normal):
    """The standard normal behind tau. It is no prior, and says so to whoever takes it for one."""

    rv_op = ScoreRV()

    def logp(value: Tensor, mu: Tensor, sigma: Tensor) -> Tensor:
        if any(frame.f_code.co_name == "compute_log_prior" for frame, _ in walk_stack(None)):
            warnings.warn(_NOT_THE_PRIOR, stacklevel=2)
        return pm.logp(pm.Normal.dist(mu, sigma), value)


class DrawnAfresh(PythonOp):
    """Whether the compiled function draws its input at random, rather than being given it."""

    __props__ = ()

    def make_node(self, variable: Tensor) -> Apply:
        return Apply(self, [variable], [pt.scalar(dtype="bool")])

    def perform(self, node: Apply, inputs: Any, outputs: Any) -> None:
        outputs[0][0] = np.array(is_random(node.inputs[0]))

    def do_constant_folding(self, fgraph: Any, node: Apply) -> bool:
        return False

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        return [[False]]


@register_specialize
@node_rewriter([DrawnAfresh])
def _settle_drawn_afresh(fgraph: Any, node: Apply) -> list[Tensor]:
    """By this point of compiling, the answer is known."""
    return [pt.constant(np.array(is_random(node.inputs[0])))]


class Arguments(NamedTuple):
    """The distribution's first parameters. The regimes' inputs follow them."""

    readings: Tensor
    hours: Tensor
    log_prior: Tensor
    log_likelihood: Tensor
    """These three have an entry for each candidate. The likelihood is of ``well.y``."""
    log_jacobian: Tensor
    """From the density of ``well.y`` to that of the readings."""
    afresh: Tensor
    tau: Tensor

    @classmethod
    def of(cls, parameters: Sequence[Tensor]) -> "Arguments":
        return cls._make(parameters[: len(cls._fields)])

    @property
    def tau_is_set(self) -> bool:
        """Whether ``pm.do`` has replaced tau."""
        return self.afresh not in ancestors([self.tau])

    @property
    def log_joint(self) -> Tensor:
        """Of the readings and each candidate."""
        if not self.tau_is_set:
            return self.log_prior + self.log_likelihood
        away = abs(self.hours - self.tau)
        log_prior = pt.where(away <= away.min(), self.log_prior, -np.inf)
        # Any hour within half a step of the candidates will do.
        in_order = pt.sort(pt.concatenate([self.hours, self.hours[-1:]]))
        slack = pt.diff(in_order).max() / 2 + 1e-2
        log_prior = CheckAndRaise(InputError, _OUT_OF_RANGE)(log_prior, away.min() <= slack)
        return log_prior - pt.logsumexp(log_prior) + self.log_likelihood


@dataclass(frozen=True, eq=False)
class Generator:
    """All that a change point knows besides its tensors. It travels in the graph."""

    name: str
    prefix: str
    """The name of the model that the change point was added in."""
    well: PreparedWell
    regimes: list[tuple[Regime, list[str]]]
    """Each with the names of its inputs."""
    obstacle: str | None
    """Why it cannot simulate."""
    random: list[bool]
    """For tau and then each of the regimes' inputs, whether it was random in the model as built."""

    def __repr__(self) -> str:
        return self.prefix or self.name

    def by_regime(self, inputs: Sequence[Any]) -> list[tuple[Regime, dict[str, Any]]]:
        each = iter(inputs)
        return [(regime, {name: next(each) for name in names}) for regime, names in self.regimes]

    def candidates_at(
        self, tau: np.ndarray, log_joint: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        """For each draw, a candidate at the hour nearest its tau. Each kind of change has one."""
        away = np.abs(self.well.tau - tau[:, None])
        nearest = np.where(away <= away.min(axis=1, keepdims=True), log_joint, -np.inf)
        return choose(softmax(nearest, axis=1), rng)

    def check(self) -> None:
        if self.obstacle:
            which = f"The well {self.prefix}" if self.prefix else "This model"
            raise InputError(
                f"{which} cannot simulate readings: {self.obstacle}. Sampling and "
                "pm.compute_log_likelihood need no simulation, and pm.sample_prior_predictive "
                "gives the parameters alone if you list them in var_names."
            )

    def check_interventions(self, afresh: Any, tensors: Sequence[Tensor]) -> None:
        """``tensors`` are tau and the regimes' inputs, in the graph that simulates."""
        integrated = any(regime.from_posterior is not nothing for regime, _ in self.regimes)
        if integrated and not afresh and any(map(_is_set, compress(tensors, self.random))):
            warnings.warn(_NO_INTERVENTION, stacklevel=2)

    def simulate(self, seed: Any, afresh: Any, tau: Any, log_joint: Any, *inputs: Any) -> Any:
        """One series, at the times of the well's readings."""
        self.check()
        well, rng = self.well, np.random.default_rng(int(seed))
        slack = well.series.interval
        if not well.tau.min() - slack <= tau <= well.tau.max() + slack:
            raise InputError(_OUT_OF_RANGE)
        candidate = self.candidates_at(np.array([tau]), log_joint, rng)
        draws: Draws = well.change_point_draws(candidate)
        for regime, values in self.by_regime([np.array([x], float) for x in inputs]):
            drawing = regime.from_prior if afresh else regime.from_posterior
            draws |= drawing(values, candidate, rng) | regime.in_units(values)
        return replicate(well, draws, rng)[0, well.series.observed]


class _Simulated(PythonOp):
    __props__ = ("generator",)

    def __init__(self, generator: Generator) -> None:
        self.generator = generator

    def make_node(self, *inputs: Tensor) -> Apply:
        size = int(self.generator.well.series.observed.sum())
        return Apply(self, list(inputs), [pt.tensor(dtype="float64", shape=[size])])

    def perform(self, node: Apply, inputs: Any, outputs: Any) -> None:
        _, _, tau, _, *of_regimes = node.inputs
        self.generator.check_interventions(inputs[1], [tau, *of_regimes])
        outputs[0][0] = self.generator.simulate(*inputs)


class WellRV(RandomVariable):
    __props__ = (*RandomVariable.__props__, "generator")
    name, dtype = "well", "float64"
    _print_name = ("Well", "\\operatorname{Well}")

    def __init__(self, generator: Generator, **options: Any) -> None:
        self.generator = generator
        super().__init__(**options)

    def perform(self, node: Apply, inputs: Any, outputs: Any) -> None:
        from_tau = node.inputs[2 + Arguments._fields.index("tau") :]
        self.generator.check_interventions(Arguments.of(inputs[2:]).afresh, from_tau)
        super().perform(node, inputs, outputs)

    def rng_fn(self, rng: np.random.Generator, *parameters: Any) -> np.ndarray:
        given, inputs = Arguments.of(parameters), parameters[len(Arguments._fields) : -1]
        if parameters[-1]:
            raise InputError("A well is simulated one series at a time. Ask for more draws.")
        log_joint = given.log_prior + (0 if given.afresh else given.log_likelihood)
        return self.generator.simulate(
            rng.integers(2**62), given.afresh, given.tau, log_joint, *inputs
        )


@register_specialize
@node_rewriter([WellRV])
def _simulate_from_a_seed(fgraph: Any, node: Apply) -> list[Tensor] | None:
    """Compiled code then hands Python one number, and spares the likelihood if tau says all."""
    rng, _, *parameters = node.inputs
    if node.outputs[1].ndim > 1:
        return None
    given, generator = Arguments.of(parameters), node.op.generator
    log_joint = given.log_prior
    hours = generator.well.tau
    if np.unique(hours).size < hours.size:
        log_joint += pt.where(given.afresh, 0.0, given.log_likelihood)
    rng, seed = pt.random.integers(0, 2**62, rng=rng, return_next_rng=True)
    inputs = parameters[len(given) :]
    return [rng, _Simulated(generator)(seed, given.afresh, given.tau, log_joint, *inputs)]


class Well(pm.Distribution):
    """Defining it gives `WellRV` these methods."""

    rv_type = WellRV

    def logp(value: Tensor, *parameters: Tensor) -> Tensor:
        given = Arguments.of(parameters)
        total = pt.logsumexp(given.log_joint) + given.log_jacobian
        if isinstance(value, Constant) and isinstance(given.readings, Constant):
            if not np.array_equal(value.data, given.readings.data):
                raise InputError(_OTHER_READINGS)
            return total
        return CheckAndRaise(InputError, _OTHER_READINGS)(total, pt.eq(value, given.readings).all())

    def support_point(rv: Tensor, size: Tensor, *parameters: Tensor) -> Tensor:
        return Arguments.of(parameters).readings


def well_distribution(generator: Generator, given: Arguments, inputs: Sequence[Tensor]) -> Tensor:
    shapes = ["(n)", "(c)", "(c)", "(c)", "()", "()", "()"]
    shapes += [f"(k{i})" if x.ndim else "()" for i, x in enumerate(inputs)]
    op: Op = WellRV(generator, signature=",".join(shapes) + "->(n)")
    return op(*given, *inputs, rng=pt.random.shared_rng(seed=None), return_next_rng=True)[1]

"""The paper's claims, in this book's words. Each is one row of the scorecard."""

from dataclasses import dataclass

VERDICTS = {
    "holds": "The check found no violation. A loose bound that is never broken holds.",
    "corrected": "The claim holds once a slip in its statement or proof is mended.",
    "fails": "The conclusion itself does not survive the check.",
    "skipped": "This run was too small to judge. The full build skips nothing.",
}

EVIDENCE = {
    "exact": "Computed without sampling error, on the instances that the chapter shows.",
    "sampled": "Measured on random instances or data sets: evidence, never a proof.",
}


@dataclass(frozen=True)
class Claim:
    """A claim: its id, what it says (plain text), and where the paper makes it."""

    id: str
    statement: str
    where: str


_CLAIMS = [
    Claim(
        "prop2",
        "In one three-step problem, no Markov policy gets closer to the expert than 0.5.",
        "Proposition 2",
    ),
    Claim(
        "thm1",
        "Matching returns in total variation can take exponentially many demonstrations.",
        "Theorem 1",
    ),
    Claim(
        "trajectory_bound",
        "Matching whole trajectories can take exponentially many demonstrations.",
        "Appendix B.3",
    ),
    Claim(
        "policy_class_size",
        "Some rewards give every history a running return of its own.",
        "Appendix C.1.2",
    ),
    Claim(
        "mean_bound",
        "Two return distributions at Wasserstein distance W have means within W.",
        "Appendix B.1",
    ),
    Claim(
        "cvar_bound",
        "Two return distributions at distance W have CVaRs at level α within W/α.",
        "Appendix B.1",
    ),
    Claim(
        "variance_bound",
        "Two return distributions at distance W have variances within 4HW.",
        "Appendix B.1",
    ),
    Claim(
        "lemma1",
        "A policy that remembers only its running return can copy any expert's return "
        "distribution exactly.",
        "Lemma 1",
    ),
    Claim(
        "state_return_marginal",
        "At every stage, the running-return policy visits each pair of state and running return "
        "as often as the expert.",
        "Appendix C.1.1",
    ),
    Claim(
        "lemma2",
        "Keeping the running return on a grid of step θ costs at most Hθ.",
        "Lemma 2",
    ),
    Claim(
        "reward_perturbation",
        "If no reward moves by more than δ, the return distribution moves by at most Hδ.",
        "Appendix C.1.1",
    ),
    Claim(
        "error_propagation",
        "A policy's errors at single decisions, added up, bound the L1 error of its return "
        "distribution.",
        "Appendix C.2.1",
    ),
    Claim(
        "concentration",
        "RS-BC's error per decision, weighted by the expert's visits, shrinks with the data as "
        "promised.",
        "Appendix C.2.1",
    ),
    Claim(
        "thm3",
        "Polynomially many demonstrations bring RS-BC within ε of the expert.",
        "Theorem 3",
    ),
    Claim(
        "observed_rewards",
        "RS-BC can do without the reward function: the rewards in the data are enough.",
        "Appendix C.2.2",
    ),
    Claim(
        "rs_kt_lp",
        "RS-KT finds its policy by solving a linear program of polynomial size.",
        "Appendix C.3.2",
    ),
    Claim(
        "thm4",
        "The data that RS-KT needs do not grow with the states or actions, and a rough solve "
        "costs only its own gap.",
        "Theorem 4",
    ),
    Claim(
        "q1",
        "With more data the Markov baselines level off, while RS-BC and RS-KT go on improving, "
        "down to a floor that the grid sets.",
        "Section 6, Q1",
    ),
    Claim(
        "q2",
        "RS-KT suffers much more than RS-BC from a coarse grid, and not at all once θ = ρ.",
        "Section 6, Q2",
    ),
    Claim("q3", "For a Markov expert, plain BC does best.", "Section 6, Q3"),
    Claim(
        "q4",
        "With 300 states cloning breaks down, while RS-KT, judged by its target, still works.",
        "Section 6, Q4",
    ),
    Claim(
        "figure5",
        "On the plotted instance, RS-BC and RS-KT end nearer the expert than BC and MIMIC-MD.",
        "Figure 5",
    ),
    Claim(
        "set_exactness",
        "With one running return per reward, a single policy copies the expert under each of "
        "finitely many rewards.",
        "Appendix C.4",
    ),
    Claim(
        "set_approximation",
        "Keeping several running returns on a grid costs at most Hθ under each reward.",
        "Appendix C.4",
    ),
    Claim(
        "set_rs_bc",
        "RS-BC extends to d rewards, with a bound on the data that is exponential in d.",
        "Appendix C.4",
    ),
    Claim(
        "set_rs_kt",
        "RS-KT extends to d rewards as a minimax linear program, with data logarithmic in d.",
        "Appendix C.4",
    ),
    Claim(
        "linear_features",
        "For rewards linear in d features, remembering the feature sums is enough, up to 2dH²θ "
        "on a grid.",
        "Appendix C.5",
    ),
    Claim(
        "partitions",
        "Cloning over any memory that updates step by step preserves the joint law of state and "
        "memory.",
        "Appendix C.6",
    ),
    Claim(
        "thm5",
        "A single data set estimates the expert's return distribution for all rewards at once.",
        "Theorem 5",
    ),
    Claim(
        "thm6",
        "Given an oracle, polynomially many demonstrations match the expert under every reward.",
        "Theorem 6",
    ),
]

CLAIMS = {claim.id: claim for claim in _CLAIMS}

"""The scorecard, in full and in brief."""

from book.builder import myst
from book.builder.edition import Edition
from book.builder.results import verdict_counts
from rdmlib.paper.claims import CLAIMS, EVIDENCE, VERDICTS


def badge(edition: Edition, id: str) -> str:
    """A claim's verdict, linked to the place that gives it."""
    verdict = edition.claims[id]["verdict"]
    return f"{_link(edition, id, verdict)}{{.rdm-badge .{verdict}}}"


def scorecard(edition: Edition) -> str:
    """The counts, every claim, the key and the files."""
    claims = [
        [
            f"{CLAIMS[id].statement} [{CLAIMS[id].where} · `{id}`]{{.rdm-aside}}",
            f"{badge(edition, id)} [{claim['evidence']}]{{.rdm-aside}}",
            f"{claim['measured']} [{_chapter_link(edition, id)}]{{.rdm-aside}}",
        ]
        for id, claim in edition.claims.items()
    ]
    verdicts = [[f"[{word}]{{.rdm-badge .{word}}}", meaning] for word, meaning in VERDICTS.items()]
    files = " and ".join(
        f"{{download}}`{name} <{myst.from_root(edition, edition.build / 'results' / name)}>`"
        for name in ["claims.json", "tables.csv"]
    )
    return "\n\n".join(
        [
            _counts(edition),
            myst.table(["Claim", "Verdict", "What this build measured"], claims, "rdm-scorecard"),
            "## How to read it",
            myst.table(["Verdict", "Meaning"], verdicts),
            myst.table(["Evidence", "Meaning"], list(EVIDENCE.items())),
            f"The verdicts and the unrounded cells of the paper's tables are in {files}.",
        ]
    )


def summary(edition: Edition) -> str:
    """The counts, and a table of the claims that do not simply hold."""
    rank = list(VERDICTS).index
    notable = [c for c in edition.claims.values() if c["verdict"] in {"corrected", "fails"}]
    rows = [
        [
            f"{CLAIMS[c['id']].statement} [{CLAIMS[c['id']].where}]{{.rdm-aside}}",
            badge(edition, c["id"]),
        ]
        for c in sorted(notable, key=lambda c: -rank(c["verdict"]))
    ]
    table = myst.table(["Claims that do not hold as printed", "Verdict"], rows) if rows else ""
    return f"{_counts(edition)}\n\n{table}"


def _counts(edition: Edition) -> str:
    counts = verdict_counts(list(edition.claims.values()))
    tiles = [f"[**{n}** {verdict}]{{.rdm-count .{verdict}}}" for verdict, n in counts.items() if n]
    return myst.directive("div", "rdm-counts", " ".join(tiles))


def _chapter_link(edition: Edition, id: str) -> str:
    return _link(edition, id, edition.chapters[edition.claims[id]["chapter"]].source.title)


def _link(edition: Edition, id: str, text: str) -> str:
    return f"[{text}](/notebooks/{edition.claims[id]['chapter']}.ipynb#verdict-{id})"

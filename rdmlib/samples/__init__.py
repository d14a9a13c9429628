"""A small simulated sample to try the readers on. `python -m rdmlib.samples` writes it again."""

from pathlib import Path

#: 400 simulated episodes of an investor who plays safe once ahead.
DEMONSTRATIONS = Path(__file__).with_name("investor.csv")
#: The model that they were simulated in. It starts in "calm", and has the horizon 8.
MODEL = Path(__file__).with_name("market.csv")
INITIAL_STATE = "calm"
HORIZON = 8

"""Write the sample's files again, in place."""

from rdmlib.samples import MODEL
from rdmlib.samples.simulation import write_sample

if __name__ == "__main__":
    write_sample(MODEL.parent)

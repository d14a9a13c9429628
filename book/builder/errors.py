"""The one exception of the build."""

from sphinx.errors import SphinxError


class BuildError(SphinxError):
    """A reason to stop that the reader can act on. Sphinx prints it without a traceback."""

    category = "The book was not built"

"""Ways to read a figure."""

from matplotlib.text import Text

# Not valid as maths, markup, and valid as maths.
NAMES = [r"$\broken{$", "<script>alert(1)</script>", "a $5 to $6"]


def texts(figure):
    return [text.get_text() for text in figure.findobj(Text) if text.get_visible() and text.get_text()]


def caption(figure):
    return figure.get_supxlabel().replace("\n", " ")

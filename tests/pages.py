"""Read a generated page as a browser's parser would."""

from html.parser import HTMLParser
from xml.etree import ElementTree


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.texts, self.tables = set(), [], [], []
        self._cell = False
        self.feed(path.read_text(encoding="utf-8"))
        self.text = " ".join(self.texts)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for name, value in attributes if name in ("src", "href", "xlink:href")]
        self.links = [link for link in self.links if not link.startswith("#")]
        if tag == "table":
            self.tables.append([])
        elif tag == "tr":
            self.tables[-1].append([])
        elif tag in ("td", "th"):
            self.tables[-1][-1].append("")
            self._cell = True

    def handle_endtag(self, tag):
        self._cell &= tag not in ("td", "th")

    def handle_data(self, text):
        self.texts += [text.strip()] if text.strip() else []
        if self._cell:
            self.tables[-1][-1][-1] += text


def svg_elements(svg, tag):
    return ElementTree.fromstring(svg).findall(f".//{{http://www.w3.org/2000/svg}}{tag}")


def svg_texts(svg):
    return [element.text for element in svg_elements(svg, "text")]


def svg_tips(svg):
    return [element.text for element in svg_elements(svg, "title")]

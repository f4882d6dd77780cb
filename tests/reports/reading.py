"""A page as a parser sees it."""

from html.parser import HTMLParser


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.elements, self._parts = [], []
        self.feed(html)
        self.text = " ".join(" ".join(self._parts).split())

    def handle_starttag(self, tag, attributes):
        self.elements.append((tag, dict(attributes)))

    def handle_data(self, data):
        if self.lasttag != "style":
            self._parts.append(data)

    def find(self, tag):
        return [attributes for name, attributes in self.elements if name == tag]

    def styled(self, style):
        return [each for _, each in self.elements if each.get("class") == style]

    @property
    def plots(self):
        return [each["aria-label"] for each in self.find("svg") if each.get("role") == "img"]

    @property
    def alarmed(self):
        return any(each.get("role") == "alert" for each in self.find("div"))

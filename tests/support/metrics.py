from prometheus_client.parser import text_string_to_metric_families


class Scrape:
    """One answer of `/metrics`. Names are given without their common prefix."""

    def __init__(self, api):
        response = api.request("GET", "/metrics")
        assert response.headers["content-type"].startswith("text/plain; version=0.0.4")
        self.text = response.text
        families = text_string_to_metric_families(self.text)
        self._samples = [sample for family in families for sample in family.samples]

    def by(self, label, name, **labels):
        return {each.labels[label]: each.value for each in self._matching(name, labels)}

    def one(self, name, **labels):
        (sample,) = self._matching(name, labels)
        return sample.value

    def _matching(self, name, labels):
        named = (each for each in self._samples if each.name == f"wa_gateway_{name}")
        return [each for each in named if labels.items() <= each.labels.items()]

import re


def submit(client, page, path=None, **fields):
    """Posts a dashboard's form with the hidden fields of `page`, without a browser."""
    hidden = dict(re.findall(r'type="hidden" name="(\w+)" value="([^"]*)"', page.text))
    origin = {"Origin": str(page.url.join("/")).rstrip("/")}
    answer = client.post(
        path or page.url, data=hidden | fields, headers=origin, follow_redirects=True
    )
    return answer.raise_for_status()

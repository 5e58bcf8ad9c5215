"""The README and docs/ as web pages that open offline.

It reads the little Markdown that they use by itself, so that `make zip` needs nothing but Python.
"""

import html
import re
from pathlib import Path

STYLE = """body{font:16px/1.5 system-ui,sans-serif;margin:0;display:flex;color:#222;background:#fff}
nav{flex:0 0 13em;padding:1em;background:#f3f5f7;min-height:100vh;font-size:14px}nav a{display:block;margin:.4em 0}
main{max-width:56em;min-width:0;padding:0 2em 3em}img{max-width:100%}a{color:#0b5fa5}
pre{background:#f3f5f7;padding:.7em;overflow:auto}code{font-size:90%}table{border-collapse:collapse;font-size:14px}
td,th{padding:.3em .6em;border-bottom:1px solid #ccc;text-align:left;vertical-align:top}"""
FIRST = ("index", "tutorial", "toolbox", "examples")  # the other pages follow by name
ITEM = re.compile(r"([-*]|\d+\.) +")
INLINE = re.compile(
    r"`(?P<code>[^`]+)`|!\[(?P<alt>[^]]*)\]\((?P<picture>[^)]+)\)|\[(?P<text>[^]]+)\]\((?P<target>[^)]+)\)"
    r"|\*\*(?P<strong>.+?)\*\*|(?<![\w*])\*(?P<emphasis>[^\s*][^*]*)\*(?!\w)|\\(?P<escaped>[^\w\s])"
)


def files(root):
    """The manual's files by name, with their bytes."""
    sources = {"index": root / "README.md", **{path.stem: path for path in sorted((root / "docs").glob("*.md"))}}
    texts = {name: sources[name].read_text(encoding="utf-8") for name in (*FIRST, *sources) if name in sources}
    titles = {name: text.partition("\n")[0].lstrip("# ") for name, text in texts.items()}
    menu = "".join(f'<a href="{name}.html">{inline(title)}</a>' for name, title in titles.items())
    pages = {
        f"{name}.html": (
            f'<!doctype html><html lang="en"><meta charset="utf-8"><title>{html.escape(titles[name])}</title>'
            f"<style>{STYLE}</style><nav>{menu}</nav><main>\n{blocks(text.splitlines())}\n</main></html>"
        ).encode()
        for name, text in texts.items()
    }
    pictures = sorted(path for path in (root / "docs").rglob("*") if path.suffix in (".png", ".jpg"))
    return pages | {path.relative_to(root / "docs").as_posix(): path.read_bytes() for path in pictures}


def blocks(lines):
    lines, parts = [line for line in lines if not re.fullmatch(r"\s*<!--.*-->\s*", line)], []
    while lines:
        first = lines[0]
        if not first.strip():
            lines.pop(0)
        elif first.startswith("```"):
            code = take(lines, lambda line: not line.startswith("```"))[1:]
            del lines[:1]
            parts.append(preformatted(code))
        elif first.startswith("    "):
            parts.append(preformatted(line[4:] for line in take(lines, lambda line: not line[:4].strip())))
        elif match := re.match(r"(#+) (.*)", first):
            lines.pop(0)
            anchor = re.sub(r"[^\w -]", "", match[2].lower()).replace(" ", "-")  # as GitHub makes it
            parts.append(f'<h{len(match[1])} id="{anchor}">{inline(match[2])}</h{len(match[1])}>')
        elif first.startswith("|"):
            parts.append(table(take(lines, lambda line: line.startswith("|"))))
        elif ITEM.match(first):
            parts.append(listing(lines))
        else:
            text = take(lines, lambda line: line.strip() and not re.match(r"```|#+ |\||[-*] |1\. ", line))
            parts.append(f"<p>{inline(' '.join(text))}</p>")
    return "\n".join(parts)


def take(lines, belongs):
    """Removes and returns the first line, and the run of lines after it that belong."""
    taken = [lines.pop(0)]
    while lines and belongs(lines[0]):
        taken.append(lines.pop(0))
    return taken


def preformatted(lines):
    return "<pre><code>" + html.escape("\n".join(lines).rstrip()) + "</code></pre>"


def listing(lines):
    numbered, start, items = lines[0][0].isdigit(), lines[0].partition(".")[0], []
    while lines and (match := ITEM.match(lines[0])) and lines[0][0].isdigit() == numbered:
        first, *rest = take(lines, lambda line: not line[:2].strip())
        body = blocks([first[match.end() :], *(re.sub(rf"^ {{,{match.end()}}}", "", line) for line in rest)])
        items.append("<li>" + re.sub(r"^<p>(.*?)</p>", r"\1", body) + "</li>")
    return f'<ol start="{start}">{"".join(items)}</ol>' if numbered else f"<ul>{''.join(items)}</ul>"


def table(lines):
    def row(line, tag):
        cells = re.split(r"(?<!\\)\|", line.strip())[1:-1]
        return "<tr>" + "".join(f"<{tag}>{inline(cell.strip())}</{tag}>" for cell in cells) + "</tr>"

    return "<table>" + row(lines[0], "th") + "".join(row(line, "td") for line in lines[2:]) + "</table>"


def inline(text):
    parts, end = [], 0
    for match in INLINE.finditer(text):
        parts += [html.escape(text[end : match.start()]), marked_up(match)]
        end = match.end()
    return "".join([*parts, html.escape(text[end:])])


def marked_up(match):
    if match["code"]:
        return f"<code>{html.escape(match['code'])}</code>"
    if match["picture"]:
        return f'<img alt="{html.escape(match["alt"])}" src="{address(match["picture"])}">'
    if match["target"]:
        return f'<a href="{address(match["target"])}">{inline(match["text"])}</a>'
    if match["strong"]:
        return f"<strong>{inline(match['strong'])}</strong>"
    return f"<em>{inline(match['emphasis'])}</em>" if match["emphasis"] else html.escape(match["escaped"])


def address(target):
    """All pages lie in one folder, beside the licence's."""
    if "://" not in target:
        target = re.sub(r"^(docs|\.\.)/", "", target).replace("README.md", "index.md")
        target = "../LICENSE" if Path(target).name == "LICENSE" else re.sub(r"\.md\b", ".html", target)
    return html.escape(target)

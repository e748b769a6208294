"""A Sphinx extension that writes a page for each public name, and links the names to their pages.

It also adds the navigation to the README, which is the front page. So the Markdown files hold no
markup that a code host would show as text.
"""

import inspect
import re
import shutil
from pathlib import Path

from docutils import nodes
from pygments.lexers import TextLexer
from sphinx import addnodes

import markovsd

DOCS = Path(__file__).parents[1]
PUBLIC = {name: getattr(markovsd, name) for name in sorted(markovsd.__all__, key=str.lower)}
CLASSES = [name for name in PUBLIC if inspect.isclass(PUBLIC[name])]
FUNCTIONS = [name for name in PUBLIC if name not in CLASSES]
# Code such as `Unit`, `msd.load`, `Chain.from_generator(R)` or `System(block, crews=1)`.
NAME_OR_CALL = re.compile(r"(?P<package>msd\.)?(?P<name>\w+)(\.(?P<member>\w+))?(?P<call>\(.*)?")


CLASS_NAME = re.compile(rf"(?<![\w.])({'|'.join(CLASSES)})\b")


def public_members(name):
    """Return the methods and properties that api.md lists for a class or for its bases."""
    table = (DOCS / "api.md").read_text(encoding="utf-8").split("## Methods and properties")[1]
    members = set()
    for classes, listed in re.findall(r"^\| (`.+?) \| (.+) \|$", table.split("\n## ")[0], re.M):
        bases = tuple(PUBLIC[base] for base in re.findall(r"`(\w+)`", classes))
        if name in CLASSES and issubclass(PUBLIC[name], bases):
            members.update(re.findall(r"`\.(\w+)`", listed))
    return sorted(members)


MEMBERS = {name: public_members(name) for name in PUBLIC}


def page(title, *paragraphs):
    """Return a page of reStructuredText."""
    heading = f"{title}\n{'=' * len(title)}"
    return "\n\n".join([heading, ".. currentmodule:: markovsd", *paragraphs]) + "\n"


def directives(name):
    """Yield the autodoc directives for a public name and its public members."""
    if name in FUNCTIONS:
        yield f".. autofunction:: {name}"
        return
    yield f".. {'autoexception' if issubclass(PUBLIC[name], Exception) else 'autoclass'}:: {name}"
    for member in MEMBERS[name]:
        kind = "method" if callable(getattr(PUBLIC[name], member)) else "property"
        yield f"   .. auto{kind}:: {member}"


def write_pages(app):
    """Write docs/reference/. Classes have their own folder, as some file systems ignore case."""
    shutil.rmtree(DOCS / "reference", ignore_errors=True)
    for title, names in ("Functions", FUNCTIONS), ("Classes", CLASSES):
        folder = DOCS / "reference" / title.lower()
        folder.mkdir(parents=True)
        for name in names:
            (folder / f"{name}.rst").write_text(page(name, *directives(name)))
        entries = "".join(f"\n   {name}" for name in names)
        index = page(
            title,
            "The examples assume ``import markovsd as msd``. See also the :doc:`/docs/api`.",
            f".. autosummary::\n   :signatures: none\n{entries}",
            f".. toctree::\n   :hidden:\n{entries}",
        )
        (folder / "index.rst").write_text(index)


def unlinked_names(docname):
    """Return the public names that, as a bare word, mean something else on this page."""
    name = Path(docname).name
    if name == "api":
        return set()
    if name == "command-line":  # commands
        return set(FUNCTIONS)
    if name in PUBLIC and docname.startswith("docs/reference"):  # itself and its arguments
        return {name, *re.findall(r"\w+", " ".join(documented_fields(PUBLIC[name])))}
    return set(inspect.signature(markovsd.Unit).parameters)  # `reliability`, `capacity`


def documented_fields(public_object):
    """Return the names before the colons in a docstring's Parameters and Attributes."""
    docstring = inspect.getdoc(public_object).split("See Also")[0]
    return re.findall(r"^(\S.*?) : ", docstring, re.M)


def link(name, content):
    """Return a link to the page of a public name."""
    target = f"markovsd.{name}"
    return addnodes.pending_xref("", content, refdomain="py", reftype="obj", reftarget=target)


def link_names(app, doctree):
    """Link each piece of inline code that is a public name, or a call of one."""
    docname = app.env.docname
    unlinked, page_name = unlinked_names(docname), Path(docname).name
    for code in list(doctree.findall(nodes.literal)):
        match = NAME_OR_CALL.fullmatch(code.astext())
        if not match or isinstance(code.parent, addnodes.pending_xref | nodes.reference):
            continue
        name, member = match["name"], match["member"]
        if name in MEMBERS.get(page_name, ()):
            name, member = page_name, name
        elif name not in PUBLIC or (name in unlinked and not (match["package"] or match["call"])):
            continue
        target = f"{name}.{member}" if member in MEMBERS[name] else name
        code.replace_self(link(target, code.deepcopy()))


def link_types(app, doctree):
    """Link the public classes in the types of a docstring's Parameters, Attributes and Returns."""
    for field in doctree.findall(nodes.field_body):
        for text in list(field.findall(nodes.Text)):
            if isinstance(text.parent, nodes.classifier | nodes.term):
                words = CLASS_NAME.split(text.astext())
                pieces = [nodes.Text(word) for word in words]
                pieces[1::2] = [link(name, nodes.Text(name)) for name in words[1::2]]
                text.parent.replace(text, pieces)


def public_signature(app, what, name, public_object, options, signature, returned):
    """Hide the private constructors of results and base classes, and the modules of defaults."""
    if signature is None:
        return None
    if inspect.isclass(public_object) and "\nParameters\n" not in inspect.getdoc(public_object):
        return "", None
    return re.sub(r"<class '[\w.]+\.(\w+)'>", r"\1", signature), returned


def unlink_attributes(app, what, name, public_object, options, lines):
    """Undo numpydoc's link from an entry in Attributes to a property, which has no other entry."""
    lines[:] = [re.sub(r"^(\s*):obj:`(\w+) <\.?\2>`", r"\1**\2**", line) for line in lines]


def adapt_markdown(app, docname, source):
    """Drop the empty line that ends each doctest, and add the navigation to the front page."""
    source[0] = source[0].replace("\n\n```\n", "\n```\n")
    if docname == app.config.root_doc:
        source[0] += (DOCS / "_site" / "navigation.txt").read_text(encoding="utf-8")


def copy_front_page(app, exception):
    """Give the front page the name that browsers and web servers look for."""
    if exception is None and app.builder.name == "html":
        shutil.copy(app.outdir / f"{app.config.root_doc}.html", app.outdir / "index.html")


def setup(app):
    """Register the extension."""
    app.add_lexer("csv", TextLexer)
    app.connect("builder-inited", write_pages)
    app.connect("autodoc-process-signature", public_signature)
    app.connect("autodoc-process-docstring", unlink_attributes, priority=600)  # after numpydoc
    app.connect("source-read", adapt_markdown)
    app.connect("doctree-read", link_names)
    app.connect("doctree-read", link_types)
    app.connect("build-finished", copy_front_page)
    return {"parallel_read_safe": True}

"""Checks the shape of the source where ruff has no rule: python tools/check_style.py [PATH ...].

It names each compressed idiom, vague name, missing docstring, crowded folder and import cycle, and
each test of a component's class outside `esg/models`. The exit status is 1 if there is any.
"""

import ast
import graphlib
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
SOURCE = ROOT / "esg"
VAGUE_NAMES = {"one", "found"}
MOST_MODULES = 14  # in a folder, so that its listing can be read at a glance
MOST_LINES_WITHOUT_DOCSTRING = 5  # of a private function; a shorter one is read as quickly
MOST_ATTRIBUTES = 2  # that one statement assigns


def is_empty(node):
    return isinstance(node, ast.Tuple | ast.List) and not node.elts


def is_condition(node):
    is_call = isinstance(node, ast.Call) and ast.unparse(node.func) == "bool"
    return is_call or isinstance(node, ast.Compare | ast.BoolOp)


def is_sequence(node):
    is_text = isinstance(node, ast.Constant) and isinstance(node.value, str)
    return is_text or isinstance(node, ast.JoinedStr | ast.List | ast.Tuple)


def idiom(node):
    """Return what is too compressed about a node, or None."""
    loops = ast.For | ast.comprehension
    if isinstance(node, loops) and isinstance(node.iter, ast.IfExp) and is_empty(node.iter.orelse):
        return "a condition hides in what is looped over; write an if"
    if isinstance(node, ast.For) and isinstance(node.body[0], ast.Raise):
        return "this loop only raises; write an if"
    is_product = isinstance(node, ast.BinOp) and isinstance(node.op, ast.Mult)
    if is_product and is_sequence(node.left) and is_condition(node.right):
        return "a sequence is multiplied by a condition; write an if"
    if isinstance(node, ast.IfExp) and ast.IfExp in (type(node.body), type(node.orelse)):
        return "conditional expressions are nested; write ifs"
    if isinstance(node, ast.Assign) and isinstance(target := node.targets[0], ast.Tuple):
        attributes = sum(isinstance(part, ast.Attribute) for part in target.elts)
        if attributes > MOST_ATTRIBUTES and isinstance(node.value, ast.Tuple):
            return "several attributes are set at once; give each a line"
    return None


def vague_name(node):
    if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store) and node.id in VAGUE_NAMES:
        return f"'{node.id}' does not say what it is"
    if isinstance(node, ast.arg) and node.arg in VAGUE_NAMES:
        return f"'{node.arg}' does not say what it is"
    return None


def missing_docstring(node):
    """Ruff asks for those of public functions; this asks for those of longer private ones."""
    if not isinstance(node, ast.FunctionDef | ast.ClassDef) or ast.get_docstring(node):
        return None
    is_private = node.name.startswith("_") and not node.name.endswith("__")
    overrides = any(ast.unparse(mark) == "override" for mark in node.decorator_list)
    length = node.end_lineno - node.body[0].lineno + 1
    if is_private and not overrides and length > MOST_LINES_WITHOUT_DOCSTRING:
        return f"{node.name} has no docstring"
    return None


def component_classes(trees):
    """Return the names of all classes that derive from `Component`."""
    classes = [n for tree in trees.values() for n in ast.walk(tree) if isinstance(n, ast.ClassDef)]
    names, count = {"Component"}, 0
    while len(names) > count:
        count = len(names)
        names |= {node.name for node in classes if names & set(map(ast.unparse, node.bases))}
    return names


def class_test(node, components):
    if isinstance(node, ast.Call) and ast.unparse(node.func) in ("isinstance", "issubclass"):
        named = {part.id for part in ast.walk(node.args[1]) if isinstance(part, ast.Name)}
        if named & components:
            return "this tests a component's class; ask the component"
    return None


def module_name(path):
    return ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")


def import_cycle(trees):
    """Return modules that import each other in a ring, even inside functions, or None."""
    modules = {module_name(path): tree for path, tree in trees.items()}
    graph = {name: set() for name in modules}
    for name, tree in modules.items():
        for node in ast.walk(tree):
            if isinstance(node, ast.ImportFrom):
                inner = (f"{node.module}.{alias.name}" for alias in node.names)
                graph[name] |= {module if module in modules else node.module for module in inner}
    try:
        graphlib.TopologicalSorter(graph).prepare()
    except graphlib.CycleError as error:
        return error.args[1]
    return None


def problems(paths):
    """Yield a line for each problem in the source files under these paths."""
    trees = {path: ast.parse(path.read_text("utf-8")) for path in sorted(SOURCE.rglob("*.py"))}
    chosen = [path for path in trees if any(path.is_relative_to(given) for given in paths)]
    components = component_classes(trees)
    for path in chosen:
        for node in ast.walk(trees[path]):
            problem = idiom(node) or vague_name(node) or missing_docstring(node)
            if not problem and not path.is_relative_to(SOURCE / "models"):
                problem = class_test(node, components)
            if problem:
                line = node.iter.lineno if isinstance(node, ast.comprehension) else node.lineno
                yield f"{path.relative_to(ROOT)}:{line}: {problem}"
    for folder in sorted({path.parent for path in chosen}):
        if len(list(folder.glob("[!_]*.py"))) > MOST_MODULES:
            yield f"{folder.relative_to(ROOT)}: over {MOST_MODULES} modules; group them"
    if cycle := import_cycle(trees):
        yield f"import cycle: {' ← '.join(cycle)}"


if __name__ == "__main__":
    lines = list(problems([Path(name).resolve() for name in sys.argv[1:]] or [SOURCE]))
    print("\n".join(lines) or "The source keeps to its style.")
    sys.exit(bool(lines))

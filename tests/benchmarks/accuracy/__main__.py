import sys

from tests.benchmarks.accuracy.pages import all_blocks, publish, published


def chosen(words):
    """The blocks that these words name, each by itself or by its module; all of them if there are no words."""
    blocks = all_blocks()
    modules = {name: measure.__module__.rpartition(".")[2] for name, measure in blocks.items()}

    unknown = set(words) - blocks.keys() - set(modules.values())
    if unknown:
        known = "\n".join(f"  {module}: {name}" for name, module in modules.items())
        sys.exit(f"There is no table or module {min(unknown)}. These are the modules and their tables:\n{known}")
    return {name: blocks[name] for name in blocks if not words or name in words or modules[name] in words}


if __name__ == "__main__":
    for name, measure in chosen(sys.argv[1:]).items():
        published(name)  # fail before the work if it has no markers
        text = measure()
        print(f"{name}\n{text}\n", flush=True)
        publish(name, text)

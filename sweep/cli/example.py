"""`sweep example`."""

from argparse import Namespace

from sweep.base.errors import WorkflowError
from sweep.workflow.builtin import examples


def example(options: Namespace) -> None:
    texts = {name: path.read_text(encoding="utf-8") for name, path in examples().items()}
    if options.name is None:
        for name, text in texts.items():
            print(f"{name:12} {text.splitlines()[0].strip(chr(34) + '# ')}")
    elif (name := options.name.strip().lower().removesuffix(".toml")) in texts:
        print(texts[name], end="")
    else:
        raise WorkflowError(f"there is no example {options.name}; there are {', '.join(texts)}")

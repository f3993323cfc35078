"""A build backend that needs no download, and builds an empty wheel."""

import zipfile


def build_editable(wheel_directory, config_settings=None, metadata_directory=None):
    name = "nothing-1-py3-none-any.whl"
    files = {
        "METADATA": "Metadata-Version: 2.1\nName: nothing\nVersion: 1\n",
        "WHEEL": "Wheel-Version: 1.0\nRoot-Is-Purelib: true\nTag: py3-none-any\n",
        "RECORD": "",
    }
    with zipfile.ZipFile(f"{wheel_directory}/{name}", "w") as wheel:
        for file, text in files.items():
            wheel.writestr(f"nothing-1.dist-info/{file}", text)
    return name

import io
import zipfile


def written(write):
    content = io.BytesIO()
    write(content)
    return content.getvalue()


def zipped(**members):
    def write(content):
        with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
            for name, member in members.items():
                archive.writestr(name, member)

    return written(write)

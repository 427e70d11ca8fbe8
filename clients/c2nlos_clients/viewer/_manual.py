"""A window with the manual, which is installed with c2nlos and so needs no network."""

import re
from pathlib import Path

from PyQt5.QtCore import Qt, QUrl
from PyQt5.QtGui import (
    QDesktopServices,
    QImage,
    QTextBlock,
    QTextCursor,
    QTextDocument,
    QTextFormat,
)
from PyQt5.QtWidgets import QMainWindow, QTextBrowser, QToolBar, QWidget

from c2nlos.settings.loading import config_folder
from c2nlos_clients.viewer import theme

_PICTURE_PX = 840


class Manual(QMainWindow):
    """Opens at the viewer's page. The README lists all the others."""

    def __init__(self, parent: QWidget) -> None:
        super().__init__(parent)
        root = config_folder().parent
        self.setWindowTitle("The c2nlos manual")
        self.setContextMenuPolicy(Qt.ContextMenuPolicy.NoContextMenu)
        self.page = QTextBrowser()
        self.page.setFont(theme.font(14))
        self.page.setOpenLinks(False)
        self.page.anchorClicked.connect(self.follow)
        self.setCentralWidget(self.page)
        self._visited: list[QUrl] = []
        bar = QToolBar()
        bar.setMovable(False)
        bar.addAction("Back", self._go_back)
        bar.addAction("Contents", lambda: self.follow(QUrl.fromLocalFile(str(root / "README.md"))))
        self.addToolBar(bar)
        self.resize(_PICTURE_PX + 70, 700)
        self.follow(QUrl.fromLocalFile(str(root / "docs" / "viewer.md")))

    def follow(self, link: QUrl) -> None:
        """Show a page of the manual at a heading, or hand a web address to the browser."""
        url = self._visited[-1].resolved(link) if self._visited else link
        if not url.isLocalFile():
            QDesktopServices.openUrl(url)
            return
        self._visited.append(url)
        path, document = Path(url.toLocalFile()), QTextDocument(self.page)
        document.setDefaultFont(self.page.font())
        document.setDocumentMargin(16)
        if not path.is_file():
            document.setPlainText(f"{path.name} is not installed. It is with the source of c2nlos.")
        elif path.suffix != ".md":
            document.setPlainText(path.read_text("utf-8", "replace"))
        else:
            document.setMarkdown(text := path.read_text("utf-8"))
            for name in re.findall(r"!\[[^]]*\]\(([^)]+)\)", text):
                picture = QImage(str(path.parent / name))
                if picture.width() > _PICTURE_PX:
                    smooth = Qt.TransformationMode.SmoothTransformation
                    picture = picture.scaledToWidth(_PICTURE_PX, smooth)
                document.addResource(QTextDocument.ResourceType.ImageResource, QUrl(name), picture)
        blocks = [document.findBlockByNumber(n) for n in range(document.blockCount())]
        for block in blocks:
            spacing = block.blockFormat()
            if not spacing.hasProperty(QTextFormat.Property.BlockCodeLanguage):
                spacing.setTopMargin(18 if spacing.headingLevel() else 8)
                QTextCursor(block).setBlockFormat(spacing)
        self.page.setDocument(document)
        self._scroll_to(blocks, url.fragment())

    def _scroll_to(self, blocks: list[QTextBlock], anchor: str) -> None:
        # Qt gives Markdown's headings no anchors, so these are made as GitHub makes them.
        for block in blocks:
            name = re.sub(r"[^\w -]", "", block.text().lower()).replace(" ", "-")
            if block.blockFormat().headingLevel() and name == anchor:
                self.page.moveCursor(QTextCursor.MoveOperation.End)  # It then lands at the top.
                self.page.setTextCursor(QTextCursor(block))
                return

    def _go_back(self) -> None:
        if len(self._visited) > 1:
            self._visited.pop()
            self.follow(self._visited.pop())

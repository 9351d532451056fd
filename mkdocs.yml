site_name: fairltc
use_directory_urls: false   # so that site/index.html opens from disk
hooks: [manual/navigation.py]
theme:
  name: material
  font: false               # nothing is fetched from the network
  features: [navigation.sections, content.code.copy]
markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true}
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

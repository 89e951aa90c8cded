name: halm-cli
display_name: halm
categories: [Image Processing]
contributions:
  commands:
    - id: halm-cli.denoise
      title: Denoise with halm
      python_name: halm_cli.napari_plugin.widget:DenoiseWidget
  widgets:
    - command: halm-cli.denoise
      display_name: Denoise
  menus:
    napari/layers/filter:
      - command: halm-cli.denoise

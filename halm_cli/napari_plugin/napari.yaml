name: halm-cli
display_name: halm

project(
  'pyprimodal',
  'c',
  'fortran',
  version: '0.1.0',
  license: 'BSD-3-Clause',
  meson_version: '>=1.3',
  default_options: ['buildtype=release'],
)

fs = import('fs')
fortran = meson.get_compiler('fortran')
python = import('python').find_installation(pure: false)

subdir('fortran')

install_subdir(
  'pyprimodal',
  install_dir: python.get_install_dir(),
  install_tag: 'python-runtime',
  exclude_directories: [
    '__pycache__',
    'cli/__pycache__',
    'cmb/__pycache__',
    'inflation/__pycache__',
    'inin/__pycache__',
    'modal/__pycache__',
  ],
)

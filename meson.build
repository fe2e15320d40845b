project(
  'pyprimodal',
  'fortran',
  version: '0.1.0',
  license: 'BSD-3-Clause',
  meson_version: '>=1.3',
  default_options: ['buildtype=release'],
)

fortran = meson.get_compiler('fortran')

if get_option('reader')
  subdir('fortran/reader')
elif not get_option('python')
  error('There is nothing to build. Add -Dreader=true for the Fortran reader alone.')
endif
if not get_option('python')
  subdir_done()
endif

add_languages('c', native: false)
fs = import('fs')
python = import('python').find_installation(pure: false)

subdir('fortran')

# The reader's source goes into the package, for `pyprimodal export --reader DIR`.
python.install_sources('fortran/reader/primodal.f90', subdir: 'pyprimodal', pure: false)

caches = ['__pycache__']
foreach folder : [
  'cli', 'cmb', 'cobaya', 'inflation', 'inflation/several', 'inflation/single', 'inin', 'modal',
  'plot', 'reports', 'scanning', 'scenario', 'support', 'templates',
]
  caches += folder / '__pycache__'
endforeach
install_subdir(
  'pyprimodal',
  install_dir: python.get_install_dir(),
  install_tag: 'python-runtime',
  exclude_directories: caches,
)

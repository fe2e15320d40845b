project(
  'pyprimodal',
  'fortran',
  version: '0.2.0',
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

# Meson takes no patterns, so each folder's __pycache__ is named.
caches = run_command(
  python,
  '-c', 'import os, sys; [print(os.path.relpath(top + "/__pycache__", sys.argv[1])) for top, _, _ in os.walk(sys.argv[1])]',
  meson.current_source_dir() / 'pyprimodal',
  check: true,
).stdout().strip().splitlines()
install_subdir(
  'pyprimodal',
  install_dir: python.get_install_dir(),
  install_tag: 'python-runtime',
  exclude_directories: caches,
)

!> The real kind and the status codes that all kernels share.
module primodal_base
  use, intrinsic :: iso_fortran_env, only: real64
  implicit none
  private

  integer, parameter, public :: dp = real64

  integer, parameter, public :: status_ok = 0
  integer, parameter, public :: status_bad_argument = 1
  integer, parameter, public :: status_out_of_memory = 2
end module primodal_base

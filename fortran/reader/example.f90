!> Prints S on some triangles of an export, directly and as the sum that a CMB code would form.
!>
!>   gfortran primodal.f90 example.f90 -o example && ./example dbi.txt
program example
  use, intrinsic :: iso_fortran_env, only: dp => real64, error_unit, output_unit
  use primodal, only: primodal_expansion, primodal_ok
  implicit none

  integer, parameter :: triangles = 9
  type(primodal_expansion) :: e
  character(4096) :: path, errmsg
  real(dp) :: k3
  integer :: stat, i

  if (command_argument_count() /= 1) then
    write (error_unit, "(a)") "Give one argument: a file that `pyprimodal export` wrote."
    stop 2
  end if
  call get_command_argument(1, path)
  call e%load(path, stat, errmsg)
  if (stat /= primodal_ok) then
    write (error_unit, "(a)") trim(errmsg)
    stop 1
  end if

  write (output_unit, "(a, i0, a)") "# size ", size(e%alpha, 1), ", from squeezed to equilateral"
  write (output_unit, "(a, a24, 4a25)") "#", "k1", "k2", "k3", "S", "S from alpha and q"
  do i = 0, triangles - 1
    k3 = e%k_min * (e%k_max / e%k_min)**(real(i, dp) / (triangles - 1))
    write (output_unit, "(5es25.16e3)") e%k_max, e%k_max, k3, e%shape(e%k_max, e%k_max, k3), &
      separable_sum(e%alpha, e%basis(e%k_max), e%basis(e%k_max), e%basis(k3))
  end do

contains

  !> A CMB code puts the projections of the q_p in place of their values here.
  pure function separable_sum(alpha, q1, q2, q3) result(total)
    real(dp), intent(in) :: alpha(:, :, :)
    real(dp), intent(in) :: q1(:)
    real(dp), intent(in) :: q2(:)
    real(dp), intent(in) :: q3(:)
    real(dp) :: total

    integer :: s

    total = 0.0_dp
    do s = 1, size(q3)
      total = total + dot_product(q1, matmul(alpha(:, :, s), q2)) * q3(s)
    end do
  end function separable_sum
end program example

! The body of the formula machine, which formula_machine.f90 includes once for each precision `wp`
! and number of `points`.

! Far from a feature, forms such as sinh(x) / cosh(x)^3 must give 0, not infinity / infinity.
real(wp), parameter :: largest_exponent = 230.0_wp

integer :: i

do i = 1, size(code, 2)
  call operate(code(1, i), registers(:, code(3, i)), registers(:, code(4, i)), &
               registers(:, code(2, i)))
end do

contains

!> The common functions have `simd` loops, without which gfortran calls them one point at a time.
pure subroutine operate(operation, x, y, z)
  integer, intent(in) :: operation
  real(wp), intent(in) :: x(points), y(points)
  real(wp), intent(out) :: z(points)

  integer :: j

  select case (operation)
  case (op_add)
    z = x + y
  case (op_subtract)
    z = x - y
  case (op_multiply)
    z = x * y
  case (op_divide)
    z = x / y
  case (op_power)
    !$omp simd
    do j = 1, points
      z(j) = x(j)**y(j)
    end do
  case (op_sqrt)
    z = sqrt(x)
  case (op_exp)
    z = exp(merge(largest_exponent, x, x > largest_exponent))
  case (op_log)
    !$omp simd
    do j = 1, points
      z(j) = log(x(j))
    end do
  case (op_sin)
    !$omp simd
    do j = 1, points
      z(j) = sin(x(j))
    end do
  case (op_cos)
    !$omp simd
    do j = 1, points
      z(j) = cos(x(j))
    end do
  case (op_tan)
    z = tan(x)
  case (op_sinh)
    z = sinh(merge(sign(largest_exponent, x), x, abs(x) > largest_exponent))
  case (op_cosh)
    !$omp simd
    do j = 1, points
      z(j) = cosh(merge(largest_exponent, x(j), abs(x(j)) > largest_exponent))
    end do
  case (op_tanh)
    !$omp simd
    do j = 1, points
      z(j) = tanh(x(j))
    end do
  case (op_asin)
    z = asin(x)
  case (op_acos)
    z = acos(x)
  case (op_atan)
    z = atan(x)
  case (op_asinh)
    z = asinh(x)
  case (op_acosh)
    z = acosh(x)
  case (op_atanh)
    z = atanh(x)
  case (op_erf)
    z = erf(x)
  case (op_abs)
    z = abs(x)
  case (op_sign)
    z = merge(sign(1.0_wp, x), x, abs(x) > 0)
  case (op_atan2)
    z = atan2(x, y)
  case (op_table)
    do j = 1, points
      z(j) = tabulated(edges, table, nint(y(j)), real(x(j), dp))
    end do
  case default
    z = 0.0_wp  ! load_program has refused any other operation
  end select
end subroutine operate

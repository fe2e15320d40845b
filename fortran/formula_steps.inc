! The body of the formula machine, which formula_machine.f90 includes once for each precision `wp`.

! Far from a feature, forms such as sinh(x) / cosh(x)^3 must give 0, not infinity / infinity.
real(wp), parameter :: largest_exponent = 230.0_wp

real(wp) :: x, y
integer :: i

do i = 1, size(code, 2)
  x = registers(code(3, i))
  y = registers(code(4, i))
  select case (code(1, i))
  case (op_add)
    x = x + y
  case (op_subtract)
    x = x - y
  case (op_multiply)
    x = x * y
  case (op_divide)
    x = x / y
  case (op_power)
    x = x**y
  case (op_sqrt)
    x = sqrt(x)
  case (op_exp)
    x = exp(merge(largest_exponent, x, x > largest_exponent))
  case (op_log)
    x = log(x)
  case (op_sin)
    x = sin(x)
  case (op_cos)
    x = cos(x)
  case (op_tan)
    x = tan(x)
  case (op_sinh)
    x = sinh(merge(sign(largest_exponent, x), x, abs(x) > largest_exponent))
  case (op_cosh)
    x = cosh(merge(largest_exponent, x, abs(x) > largest_exponent))
  case (op_tanh)
    x = tanh(x)
  case (op_asin)
    x = asin(x)
  case (op_acos)
    x = acos(x)
  case (op_atan)
    x = atan(x)
  case (op_asinh)
    x = asinh(x)
  case (op_acosh)
    x = acosh(x)
  case (op_atanh)
    x = atanh(x)
  case (op_erf)
    x = erf(x)
  case (op_abs)
    x = abs(x)
  case (op_sign)
    if (abs(x) > 0) x = sign(1.0_wp, x)
  case (op_table)
    x = tabulated(edges, table, nint(y), real(x, dp))
  case default
    x = 0.0_wp  ! load_program has refused any other operation
  end select
  registers(code(2, i)) = x
end do

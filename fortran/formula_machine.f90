!> A register machine that evaluates a model's formulas, so that a model needs no compiler.
!> pyprimodal/inflation/program.py writes its programs and lists the operations in this order.
module primodal_formula_machine
  use, intrinsic :: iso_fortran_env, only: int64
  use primodal_base, only: dp
  use primodal_piecewise, only: piecewise_value
  implicit none
  private
  public :: run_program, program_is_valid

  enum, bind(c)
    enumerator :: op_add = 1, op_subtract, op_multiply, op_divide, op_power, op_sqrt, op_exp, &
      op_log, op_sin, op_cos, op_tan, op_sinh, op_cosh, op_tanh, op_asin, op_acos, op_atan, &
      op_asinh, op_acosh, op_atanh, op_erf, op_abs, op_sign, op_table
  end enum

  ! Far from a feature, forms such as sinh(x) / cosh(x)^3 must give 0, not infinity / infinity.
  real(dp), parameter :: largest_exponent = 230.0_dp

  ! Spelt in bits: the IEEE modules make gfortran save the floating-point state on every call.
  real(dp), parameter :: not_a_number = transfer(-1_int64, 1.0_dp)

contains

  pure subroutine run_program(code, edges, table, registers)
    integer, contiguous, intent(in) :: code(:, :)       ! (operation, result, left, right) by step
    real(dp), contiguous, intent(in) :: edges(:)        ! panels of the tabulated functions
    real(dp), contiguous, intent(in) :: table(:, :, :)  ! their series; `right` holds which to take
    real(dp), contiguous, intent(inout) :: registers(:)

    real(dp) :: x, y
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
        if (abs(x) > 0) x = sign(1.0_dp, x)
      case (op_table)
        x = tabulated(edges, table, nint(y), x)
      case default
        x = not_a_number
      end select
      registers(code(2, i)) = x
    end do
  end subroutine run_program

  pure function tabulated(edges, table, which, x) result(y)
    real(dp), contiguous, intent(in) :: edges(:)
    real(dp), contiguous, intent(in) :: table(:, :, :)
    integer, intent(in) :: which
    real(dp), intent(in) :: x
    real(dp) :: y

    if (x >= edges(1) .and. x <= edges(size(edges)) &
        .and. which >= 1 .and. which <= size(table, 2)) then
      y = piecewise_value(edges, table, which, x)
    else
      y = not_a_number
    end if
  end function tabulated

  !> Whether a program and its outputs name only registers that exist.
  pure function program_is_valid(code, outputs, registers) result(valid)
    integer, intent(in) :: code(:, :)
    integer, intent(in) :: outputs(:)
    integer, intent(in) :: registers  ! how many there are
    logical :: valid

    valid = registers >= 2 .and. all(code(2:, :) >= 1 .and. code(2:, :) <= registers) &
      .and. all(outputs >= 1 .and. outputs <= registers)
  end function program_is_valid
end module primodal_formula_machine

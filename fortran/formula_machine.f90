!> A register machine that evaluates a model's formulas, so that a model needs no compiler.
!> pyprimodal/formulas/program.py writes its programs and lists the operations in this order.
module primodal_formula_machine
  use, intrinsic :: iso_fortran_env, only: int64
  use primodal_base, only: dp, status_bad_argument, status_ok
  use primodal_piecewise, only: piecewise_value
  implicit none
  private
  public :: load_program, run_program, run_batch

  !> A batch of points shares the cost of reading each step, and fills the vector registers.
  integer, parameter, public :: batch = 12
  integer, parameter :: qp = selected_real_kind(30)

  enum, bind(c)
    enumerator :: op_add = 1, op_subtract, op_multiply, op_divide, op_power, op_sqrt, op_exp, &
      op_log, op_sin, op_cos, op_tan, op_sinh, op_cosh, op_tanh, op_asin, op_acos, op_atan, &
      op_asinh, op_acosh, op_atanh, op_erf, op_abs, op_sign, op_table, op_atan2
  end enum

  ! Spelt in bits: the IEEE modules make gfortran save the floating-point state on every call.
  real(dp), parameter :: not_a_number = transfer(-1_int64, 1.0_dp)

  !> A program that is ready to run. It points to the arrays that it was loaded from.
  type, public :: machine
    private
    integer, contiguous, pointer :: code(:, :) => null()
    integer, contiguous, pointer :: outputs(:) => null()
    real(dp), contiguous, pointer :: edges(:) => null()
    real(dp), contiguous, pointer :: table(:, :, :) => null()
    real(dp), allocatable :: registers(:)
    real(dp), allocatable :: batch_registers(:, :)  ! allocated by the first batch
    real(qp), allocatable :: wide_registers(:)  ! allocated for extended precision only
    real(dp) :: origin = 0.0_dp
  end type machine

contains

  !> Checks a program, and runs its setup. A step is (operation, result, left, right).
  subroutine load_program(setup, code, registers, edges, table, outputs, origin, extended, &
                          loaded, status)
    integer, contiguous, intent(in) :: setup(:, :)              ! the steps that need no input
    integer, contiguous, target, intent(in) :: code(:, :)       ! the other steps
    real(dp), intent(in) :: registers(:)                        ! the inputs come first
    real(dp), contiguous, target, intent(in) :: edges(:)        ! panels of the tabulated functions
    real(dp), contiguous, target, intent(in) :: table(:, :, :)  ! their series; `right` says which
    integer, contiguous, target, intent(in) :: outputs(:)       ! the registers to return
    real(dp), intent(in) :: origin   ! in extended precision, the first input is counted from this
    logical, intent(in) :: extended  ! work with 30 digits or more
    type(machine), intent(out) :: loaded
    integer, intent(out) :: status

    status = status_bad_argument
    if (.not. (are_valid(setup, size(registers)) .and. are_valid(code, size(registers)))) return
    if (any(outputs < 1 .or. outputs > size(registers))) return
    status = status_ok

    loaded%code => code
    loaded%outputs => outputs
    loaded%edges => edges
    loaded%table => table
    loaded%origin = origin
    if (extended) then
      loaded%wide_registers = real(registers, qp)
      call run_wide_steps(setup, edges, table, size(loaded%wide_registers), loaded%wide_registers)
    else
      loaded%registers = registers
      call run_steps(setup, edges, table, size(loaded%registers), loaded%registers)
    end if
  end subroutine load_program

  pure subroutine run_program(loaded, inputs, values)
    type(machine), intent(inout) :: loaded
    real(dp), contiguous, intent(in) :: inputs(:)
    real(dp), contiguous, intent(out) :: values(:)

    integer :: i

    if (allocated(loaded%wide_registers)) then
      loaded%wide_registers(:size(inputs)) = real(inputs, qp)
      loaded%wide_registers(1) = loaded%wide_registers(1) + loaded%origin
      call run_wide_steps(loaded%code, loaded%edges, loaded%table, &
                          size(loaded%wide_registers), loaded%wide_registers)
      do i = 1, size(values)
        values(i) = real(loaded%wide_registers(loaded%outputs(i)), dp)
      end do
    else
      loaded%registers(:size(inputs)) = inputs
      call run_steps(loaded%code, loaded%edges, loaded%table, &
                     size(loaded%registers), loaded%registers)
      do i = 1, size(values)
        values(i) = loaded%registers(loaded%outputs(i))
      end do
    end if
  end subroutine run_program

  !> Runs the program at up to `batch` points. No point's values depend on its place among them.
  pure subroutine run_batch(loaded, inputs, values)
    type(machine), intent(inout) :: loaded
    real(dp), intent(in) :: inputs(:, :)   ! (points, inputs)
    real(dp), intent(out) :: values(:, :)  ! (points, outputs)

    integer :: i, points

    points = size(inputs, 1)
    if (allocated(loaded%wide_registers)) then
      do i = 1, points
        call run_program(loaded, inputs(i, :), values(i, :))
      end do
      return
    end if
    if (.not. allocated(loaded%batch_registers)) then
      allocate (loaded%batch_registers(batch, size(loaded%registers)))
      do i = 1, size(loaded%registers)
        loaded%batch_registers(:, i) = loaded%registers(i)
      end do
    end if
    do i = 1, size(inputs, 2)
      loaded%batch_registers(:points, i) = inputs(:, i)
      loaded%batch_registers(points + 1:, i) = inputs(1, i)
    end do
    call run_batch_steps(loaded%code, loaded%edges, loaded%table, &
                         size(loaded%batch_registers, 2), loaded%batch_registers)
    do i = 1, size(values, 2)
      values(:, i) = loaded%batch_registers(:points, loaded%outputs(i))
    end do
  end subroutine run_batch

  pure subroutine run_steps(code, edges, table, n, registers)
    integer, parameter :: wp = dp, points = 1
    integer, contiguous, intent(in) :: code(:, :)
    real(dp), contiguous, intent(in) :: edges(:)
    real(dp), contiguous, intent(in) :: table(:, :, :)
    integer, intent(in) :: n
    real(wp), intent(inout) :: registers(points, n)

    include "formula_steps.inc"
  end subroutine run_steps

  pure subroutine run_batch_steps(code, edges, table, n, registers)
    integer, parameter :: wp = dp, points = batch
    integer, contiguous, intent(in) :: code(:, :)
    real(dp), contiguous, intent(in) :: edges(:)
    real(dp), contiguous, intent(in) :: table(:, :, :)
    integer, intent(in) :: n
    real(wp), intent(inout) :: registers(points, n)

    include "formula_steps.inc"
  end subroutine run_batch_steps

  pure subroutine run_wide_steps(code, edges, table, n, registers)
    integer, parameter :: wp = qp, points = 1
    integer, contiguous, intent(in) :: code(:, :)
    real(dp), contiguous, intent(in) :: edges(:)
    real(dp), contiguous, intent(in) :: table(:, :, :)
    integer, intent(in) :: n
    real(wp), intent(inout) :: registers(points, n)

    include "formula_steps.inc"
  end subroutine run_wide_steps

  !> Whether steps name only operations and registers that exist.
  pure function are_valid(steps, registers)
    integer, intent(in) :: steps(:, :)
    integer, intent(in) :: registers  ! how many there are
    logical :: are_valid

    are_valid = all(steps >= 1) .and. all(steps(1, :) <= op_atan2) &
      .and. all(steps(2:, :) <= registers)
  end function are_valid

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
end module primodal_formula_machine

!> Runs a program of the formula machine over rows of points.
module primodal_formula_maps
  use primodal_base, only: dp
  use primodal_formula_machine, only: batch, machine, run_batch
  implicit none
  private
  public :: evaluate_formulas, bisect_formula

contains

  pure subroutine evaluate_formulas(loaded, inputs, values)
    type(machine), intent(inout) :: loaded
    real(dp), intent(in) :: inputs(:, :)   ! (points, inputs)
    real(dp), intent(out) :: values(:, :)  ! (points, outputs)

    integer :: first, last

    do first = 1, size(inputs, 1), batch
      last = min(first + batch - 1, size(inputs, 1))
      call run_batch(loaded, inputs(first:last, :), values(first:last, :))
    end do
  end subroutine evaluate_formulas

  !> Moves the second of two inputs towards `beyond`, for as long as side * (output - level) stays
  !> positive. The gap is halved in the logarithm, so its two ends must have one sign.
  pure subroutine bisect_formula(loaded, halvings, fixed, beyond, side, level, within)
    type(machine), intent(inout) :: loaded  ! with one output
    integer, intent(in) :: halvings
    real(dp), intent(in) :: fixed(:), beyond(:), side(:), level(:)
    real(dp), intent(inout) :: within(:)

    real(dp) :: trial(size(fixed), 2), output(size(fixed), 1), ratio(size(fixed))
    integer :: i

    trial(:, 1) = fixed
    ratio = beyond / within
    do i = 1, halvings
      ratio = sqrt(ratio)
      trial(:, 2) = within * ratio
      call evaluate_formulas(loaded, trial, output)
      within = merge(trial(:, 2), within, side * (output(:, 1) - level) > 0)
    end do
  end subroutine bisect_formula
end module primodal_formula_maps

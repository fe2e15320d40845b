!> Finds the path of one field at all the points of a panel at once. The state must be the integral
!> of the polynomial through its slopes, and a guess is corrected until it is. Each correction takes
!> one batch of the formula machine, where Runge-Kutta steps take 144 single runs in all.
module primodal_collocation
  use primodal_base, only: dp
  use primodal_formula_machine, only: run_batch
  use primodal_motion, only: lobatto_place, panel, panel_points, still_going
  use primodal_one_field_motion, only: one_field_motion, one_field_outputs, read_outputs
  implicit none
  private
  public :: collocate

  integer, parameter :: n = panel_points - 1  ! the points after the first, which is given
  integer, parameter :: orders(n) = [1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12]
  real(dp), parameter :: pi = acos(-1.0_dp)

  ! Point j lies at (1 - cos(angle(j))) / 2, where Chebyshev's polynomial k is cos(k angle(j)).
  real(dp), parameter :: angle(n) = pi * orders / n
  real(dp), parameter :: order(n, n) = spread(real(orders, dp), 1, n)
  real(dp), parameter :: place(n, n) = spread(angle, 2, n)
  real(dp), parameter :: halved(n) = merge(0.5_dp, 1.0_dp, orders == n)
  ! The integral of polynomial k from the first point to point j. The `max` only avoids 0 / 0.
  real(dp), parameter :: integral_of_term(n, n) = ((1 - cos((order + 1) * place)) / (order + 1) &
    - (1 - cos((order - 1) * place)) / max(order - 1, 1.0_dp)) / 4
  ! Coefficient k of the polynomial that is 1 at point j, and 0 at the others.
  real(dp), parameter :: term_of_value(n, n) = cos(order * place) * spread(halved, 1, n) &
    * spread(halved, 2, n) * 2 / n
  !> From values at the points to integrals over a unit panel, for a function that starts from 0.
  real(dp), parameter :: to_integral(n, n) = matmul(integral_of_term, term_of_value) &
    + spread(lobatto_place(2:), 2, n) * spread(halved, 1, n) / n

  ! The last correction, relative to the speed and to the field's move. The next is far smaller.
  real(dp), parameter :: settled_change = 2.0e-14_dp
  ! More corrections than these would cost as much as the steps.
  integer, parameter :: most_corrections = 32, most_rough_corrections = 12
  integer, parameter :: free_corrections = 4   ! after these, each must be less than the last
  real(dp), parameter :: nudge = 1.0e-7_dp     ! of the speed, for derivatives by it

contains

  !> Fills a panel from its first point. That fails if the corrections do not settle, as for a heavy
  !> field or noisy formulas, or if the model fails at a point.
  pure subroutine collocate(model, allowance, trial, filled)
    type(one_field_motion), intent(inout) :: model
    real(dp), intent(in) :: allowance  ! times the tolerance of a precise panel
    type(panel), intent(inout) :: trial
    logical, intent(out) :: filled

    real(dp) :: first(2), slope(2), by_speed(2), times(n), damping(n), change, last_change, speed
    real(dp) :: move(n, 2), state(n, 2), correction(n, 2), values(n, one_field_outputs)
    integer :: round, i, fault

    first = trial%state(:, 1)
    slope = trial%slope(:, 1)
    call model%slope_at([first(1), first(2) * (1 + nudge)], by_speed)
    by_speed = (by_speed - slope) / (first(2) * nudge)
    times = trial%width * lobatto_place(2:)
    damping = exp(by_speed(2) * times)
    move(:, 1) = slope(1) * times
    move(:, 2) = slope(2) * times

    filled = .false.
    last_change = huge(1.0_dp)
    do round = 1, merge(most_rough_corrections, most_corrections, trial%rough)
      do i = 1, 2
        state(:, i) = first(i) + move(:, i)
      end do
      call run_batch(model%formulas, state, values)
      do i = 1, 2
        correction(:, i) = slope(i) * times + integral(values(:, i) - slope(i)) - move(:, i)
      end do
      ! Newton's method for the large terms: friction damps a change of speed, and that moves phi.
      correction(:, 2) = correction(:, 2) &
        + by_speed(2) * damping * integral(correction(:, 2) / damping)
      correction(:, 1) = correction(:, 1) + by_speed(1) * integral(correction(:, 2))
      move = move + correction

      ! The least speed sets the scale, to keep its digits through ultra-slow roll.
      speed = min(abs(first(2)), abs(state(n, 2)))
      change = sum(abs(correction(:, 1)) / abs(move(n, 1)) + abs(correction(:, 2)) / speed) / n
      filled = change <= settled_change * allowance
      if (filled) exit
      if (.not. change < last_change) return
      if (round >= free_corrections) last_change = change
    end do
    if (.not. filled) return

    do i = 1, n
      trial%state(:, i + 1) = first + move(i, :)
      call read_outputs(values(i, :), trial%slope(:, i + 1), trial%gauge(i + 1), fault)
      if (fault /= still_going) filled = .false.
    end do

  contains

    pure function integral(rate)
      real(dp), intent(in) :: rate(n)
      real(dp) :: integral(n)

      real(dp) :: total(n)
      integer :: j

      total = 0.0_dp
      do j = 1, n
        total = total + to_integral(:, j) * rate(j)
      end do
      integral = trial%width * total
    end function integral
  end subroutine collocate
end module primodal_collocation

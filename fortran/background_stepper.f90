!> Integrates a homogeneous background, panel by panel, at each panel's Chebyshev-Lobatto points. A
!> panel is kept when a polynomial through them is exact to rounding. A rough integration, good to
!> about four digits, shows what lies ahead at a fraction of the cost.
module primodal_background_stepper
  use primodal_base, only: dp
  use primodal_collocation, only: collocate
  use primodal_motion, only: gauges, inflation_ended, motion, not_finite, panel, panel_points, &
    field_trapped, reached_field, reached_horizon, still_going, lobatto_place
  use primodal_one_field_motion, only: one_field_motion
  use primodal_runge_kutta, only: stage_weight, stages, step_weight
  use primodal_stiff_motion, only: collocate_stiff, guess, remember, settle, stiff_motion
  implicit none
  private
  public :: integrate_background

  !> The integration ends with the first panel that passes one of these.
  type, public :: stops
    integer :: which           ! the field
    real(dp) :: field          ! that reaches this
    real(dp) :: side           ! from below for 1, or from above for -1
    real(dp) :: time           ! N rises to this
    real(dp) :: sound_horizon  ! N + ln(H / c_s) rises to this
    real(dp) :: horizon        ! N + ln H rises to this
    real(dp) :: least_horizon  ! N + ln H falls to this
    logical :: at_epsilon_one  ! epsilon rises through 1
  end type stops

  real(dp), parameter :: rough_allowance = 1.0e7_dp  ! times the tolerance of a precise panel
  real(dp), parameter :: rough_gain = 1.0e-3_dp      ! more than a rough panel errs in the energy
  real(dp), parameter :: widest = 2.0_dp, narrowest = 1.0e-9_dp  ! in e-folds
  real(dp), parameter :: narrowest_for_features = 1.0e-6_dp      ! a kink's rate has no bound

contains

  pure subroutine integrate_background(model, start, until, rough, settling, width, turns_left, &
                                       times, states, panels, outcome)
    class(motion), intent(inout) :: model
    real(dp), intent(in) :: start(:, :)       ! a state, or a whole panel that ends with it
    type(stops), intent(in) :: until
    logical, intent(in) :: rough
    real(dp), intent(in) :: settling          ! if not 0, that panel is a guess of this width
    real(dp), intent(inout) :: width          ! of the next panel to try, and of the last one
    integer, intent(inout) :: turns_left      ! after this many turns the field counts as trapped
    real(dp), intent(inout) :: times(0:)      ! panel edges; times(0) is given
    real(dp), intent(out) :: states(:, :, :)  ! (state, panel_points, room for panels)
    integer, intent(out) :: panels
    integer, intent(out) :: outcome

    type(panel) :: trial
    real(dp) :: error
    integer :: fault

    allocate (trial%state(size(start, 1), panel_points), trial%slope(size(start, 1), panel_points))
    trial%rough = rough
    trial%fields = model%fields
    trial%curved = model%curved
    trial%state(:, :size(start, 2)) = start
    panels = 0
    select type (model)
    type is (stiff_motion)
      if (abs(settling) > 0) then
        trial%width = settling
        call settle(model, trial, outcome)
        if (outcome /= still_going) return
        width = abs(settling)
      else if (size(start, 2) > 1) then
        trial%width = width
        call remember(model, trial)
        trial%state(:, 1) = start(:, panel_points)
      end if
    end select
    call model%inspect(trial%state(:, 1), trial%slope(:, 1), trial%gauge(1), outcome)

    do while (outcome == still_going .and. panels < size(states, 3))
      ! The formulas' own rate of change keeps a panel from jumping over a narrow feature.
      if (trial%gauge(1)%feature_rate * width > 1) then
        width = min(width, max(1 / trial%gauge(1)%feature_rate, narrowest_for_features))
      end if
      width = (times(panels) + max(narrowest, min(width, widest))) - times(panels)
      trial%width = width
      call fill_panel(model, trial, fault)
      if (fault /= still_going) then
        if (width < 2 * narrowest) outcome = fault
        width = width / 4
        cycle
      end if

      error = width * model%error(trial) / merge(rough_allowance, 1.0_dp, rough)
      if (error <= 1 .or. width < 2 * narrowest) then
        times(panels + 1) = times(panels) + width
        panels = panels + 1
        states(:, :, panels) = trial%state
        if (model%turns(trial)) turns_left = turns_left - 1
        outcome = stop_reached(until, times(panels), trial)
        if (outcome == still_going .and. turns_left < 1) outcome = field_trapped
        select type (model)
        type is (stiff_motion)
          call remember(model, trial)
        end select
        trial%state(:, 1) = trial%state(:, panel_points)
        trial%slope(:, 1) = trial%slope(:, panel_points)
        trial%gauge(1) = trial%gauge(panel_points)
      end if
      if (.not. error < 1.0e6_dp) error = 1.0e6_dp  ! a NaN too, so that a rejected panel shrinks
      width = width * min(2.0_dp, 0.9_dp / max(error, 1.0e-9_dp)**(1.0_dp / 12))
    end do
  end subroutine integrate_background

  !> Finds a panel's other points from its first, unless the model fails on the way.
  pure subroutine fill_panel(model, trial, fault)
    class(motion), intent(inout) :: model
    type(panel), intent(inout) :: trial
    integer, intent(out) :: fault

    logical :: filled

    fault = still_going
    filled = .false.
    select type (model)
    type is (one_field_motion)
      call collocate(model, merge(rough_allowance, 1.0_dp, trial%rough), trial, filled)
    type is (stiff_motion)
      call guess(model, trial)
      call collocate_stiff(model, trial, fault)
      filled = .true.
    end select
    if (.not. filled) call step_through(model, trial, fault)
    ! Energy cannot grow. If it does, a rough panel has jumped over a singularity.
    if (trial%rough .and. fault == still_going) then
      if (trial%gauge(panel_points)%energy > (1 + rough_gain) * trial%gauge(1)%energy) then
        fault = not_finite
      end if
    end if
  end subroutine fill_panel

  !> Takes a Runge-Kutta step from each point to the next.
  pure subroutine step_through(model, trial, fault)
    class(motion), intent(inout) :: model
    type(panel), intent(inout) :: trial
    integer, intent(out) :: fault

    real(dp) :: rise(size(trial%state, 1), stages), at(size(trial%state, 1))
    integer :: i

    do i = 2, panel_points
      rise(:, 1) = trial%slope(:, i - 1)
      call step(model, trial%rough, size(at), trial%state(:, i - 1), &
                trial%width * (lobatto_place(i) - lobatto_place(i - 1)), rise, at)
      trial%state(:, i) = at
      call model%inspect(at, trial%slope(:, i), trial%gauge(i), fault)
      if (fault /= still_going) return
    end do
  end subroutine step_through

  !> One step of eighth order, or of the classical fourth order if it may be rough.
  pure subroutine step(model, rough, n, from, h, rise, at)
    class(motion), intent(inout) :: model
    logical, intent(in) :: rough
    integer, intent(in) :: n
    real(dp), intent(in) :: from(n)
    real(dp), intent(in) :: h
    real(dp), intent(inout) :: rise(n, stages)  ! the slope at each stage; the first is given
    real(dp), intent(out) :: at(n)              ! the state at each stage, and then at the end

    ! A copy of the tableau here, and unrolled loops, let the compiler drop its zeros.
    real(dp), parameter :: share(stages, stages) = stage_weight
    real(dp), parameter :: reach(2:4) = [0.5_dp, 0.5_dp, 1.0_dp]
    real(dp) :: change
    integer :: s, j, i

    if (rough) then
      do s = 2, 4
        at = from + h * reach(s) * rise(:, s - 1)
        call model%slope_at(at, rise(:, s))
      end do
      at = from + h * (rise(:, 1) + 2 * (rise(:, 2) + rise(:, 3)) + rise(:, 4)) / 6
      return
    end if
    !GCC$ unroll 12
    do s = 2, stages
      !$omp simd simdlen(2) private(change)
      do i = 1, n
        change = 0.0_dp
        !GCC$ unroll 12
        do j = 1, s - 1
          if (abs(share(j, s)) > 0) change = change + share(j, s) * rise(i, j)
        end do
        at(i) = from(i) + h * change
      end do
      call model%slope_at(at, rise(:, s))
    end do
    do i = 1, n
      at(i) = from(i) + h * dot_product(rise(i, :), step_weight)
    end do
  end subroutine step

  pure function stop_reached(until, time, kept) result(found)
    type(stops), intent(in) :: until
    real(dp), intent(in) :: time  ! at the end of the panel
    type(panel), intent(in) :: kept
    integer :: found

    type(gauges) :: last
    real(dp) :: horizon, epsilon_h(panel_points)

    last = kept%gauge(panel_points)
    horizon = time + log(last%energy / 3) / 2
    found = still_going
    if (time >= until%time .or. horizon >= until%horizon) found = reached_horizon
    if (horizon - log(last%sound_squared) / 2 >= until%sound_horizon) found = reached_horizon
    if (any((kept%state(until%which, :) - until%field) * until%side >= 0)) found = reached_field
    if (horizon <= until%least_horizon) found = inflation_ended
    ! Only a rise counts, because a field that starts fast has yet to begin inflating.
    if (until%at_epsilon_one) then
      epsilon_h = kept%gauge%epsilon_h
      if (any(epsilon_h(2:) >= 1 .and. epsilon_h(:panel_points - 1) < 1)) found = inflation_ended
    end if
  end function stop_reached
end module primodal_background_stepper

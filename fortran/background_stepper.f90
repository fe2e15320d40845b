!> Integrates the homogeneous field, panel by panel, with Runge-Kutta steps between each panel's
!> Chebyshev-Lobatto points. A panel is kept when a polynomial through them is exact to rounding.
!> A rough integration, good to about four digits, shows what lies ahead at a tenth of the cost.
module primodal_background_stepper
  use primodal_base, only: dp
  use primodal_formula_machine, only: machine, run_program
  use primodal_runge_kutta, only: stage_weight, stages, step_weight
  implicit none
  private
  public :: integrate_background

  integer, parameter, public :: panel_points = 13

  !> The integration ends with the first panel that passes one of these.
  type, public :: stops
    real(dp) :: field          ! the field reaches this
    real(dp) :: side           ! from below for 1, or from above for -1
    real(dp) :: sound_horizon  ! N + ln(H / c_s) rises to this
    real(dp) :: horizon        ! N + ln H rises to this
    real(dp) :: least_horizon  ! N + ln H falls to this
    logical :: at_epsilon_one  ! epsilon rises through 1
  end type stops

  ! Why the integration ended; pyprimodal/inflation/single/trajectory.py lists them in this order.
  enum, bind(c)
    enumerator :: still_going = 0, reached_field, reached_horizon, inflation_ended, field_trapped, &
      negative_energy, unstable_sound, negative_kinetic, not_finite
  end enum

  ! The program's outputs.
  enum, bind(c)
    enumerator :: field_slope = 1, speed_slope, energy, epsilon_h, sound_squared, feature_rate
  end enum

  real(dp), parameter :: pi = acos(-1.0_dp)
  real(dp), parameter :: tolerance = 1.0e-13_dp, noise_tolerance = 1.0e-10_dp
  real(dp), parameter :: rough_allowance = 1.0e7_dp  ! times those tolerances
  real(dp), parameter :: rough_gain = 1.0e-3_dp      ! more than a rough panel errs in the energy
  real(dp), parameter :: eta_allowance = 1.0e3_dp    ! eta is tabulated, but not integrated
  integer, parameter :: watched(4) = [8, 9, 11, 12]  ! orders of Chebyshev coefficients
  real(dp), parameter :: widest = 2.0_dp, narrowest = 1.0e-9_dp  ! in e-folds

  ! Eta has a pole where the field turns round. Narrower panels ignore eta, and so get past it.
  real(dp), parameter :: narrowest_for_eta = 1.0e-3_dp

contains

  pure subroutine integrate_background(model, start, until, rough, width, turns_left, times, &
                                       states, panels, outcome)
    type(machine), intent(inout) :: model     ! gives the outputs above from (phi, speed)
    real(dp), intent(in) :: start(2)          ! (phi, speed)
    type(stops), intent(in) :: until
    logical, intent(in) :: rough
    real(dp), intent(inout) :: width          ! of the next panel to try
    integer, intent(inout) :: turns_left      ! after this many turns the field counts as trapped
    real(dp), intent(inout) :: times(0:)      ! panel edges; times(0) is given
    real(dp), intent(out) :: states(:, :, :)  ! (2, panel_points, room for panels)
    integer, intent(out) :: panels
    integer, intent(out) :: outcome

    real(dp) :: angle(panel_points), place(panel_points), last_terms(panel_points, 4)
    real(dp) :: trial(2, panel_points), flow(feature_rate, panel_points), error
    integer :: i, fault

    angle = [(pi * (i - 1) / (panel_points - 1), i = 1, panel_points)]
    place = (1 - cos(angle)) / 2
    do i = 1, 4
      last_terms(:, i) = cos(watched(i) * angle) * 2 / (panel_points - 1)
    end do
    last_terms(:, 4) = last_terms(:, 4) / 2
    last_terms([1, panel_points], :) = last_terms([1, panel_points], :) / 2

    panels = 0
    trial(:, 1) = start
    call run_program(model, start, flow(:, 1))
    outcome = fault_in(flow(:, 1))

    do while (outcome == still_going .and. panels < size(states, 3))
      ! The formulas' own rate of change keeps a panel from jumping over a narrow feature.
      if (flow(feature_rate, 1) * width > 1) then
        width = min(width, max(1 / flow(feature_rate, 1), 1.0e-6_dp))
      end if
      width = (times(panels) + max(narrowest, min(width, widest))) - times(panels)

      do i = 2, panel_points
        call step(model, rough, trial(:, i - 1), flow(:, i - 1), &
                  width * (place(i) - place(i - 1)), trial(:, i))
        call run_program(model, trial(:, i), flow(:, i))
        fault = fault_in(flow(:, i))
        if (fault /= still_going) exit
      end do
      ! Energy cannot grow. If it does, a rough step has jumped over a singularity.
      if (rough .and. fault == still_going) then
        if (flow(energy, panel_points) > (1 + rough_gain) * flow(energy, 1)) fault = not_finite
      end if
      if (fault /= still_going) then
        if (width < 2 * narrowest) outcome = fault
        width = width / 4
        cycle
      end if

      error = panel_error(trial, flow, width, last_terms, rough)
      if (error <= 1 .or. width < 2 * narrowest) then
        times(panels + 1) = times(panels) + width
        panels = panels + 1
        states(:, :, panels) = trial
        if (turns(trial(2, :))) turns_left = turns_left - 1
        outcome = stop_reached(until, times(panels), trial(1, :), flow)
        if (outcome == still_going .and. turns_left < 1) outcome = field_trapped
        trial(:, 1) = trial(:, panel_points)
        flow(:, 1) = flow(:, panel_points)
      end if
      if (.not. error < 1.0e6_dp) error = 1.0e6_dp  ! a NaN too, so that a rejected panel shrinks
      width = width * min(2.0_dp, 0.9_dp / max(error, 1.0e-9_dp)**(1.0_dp / 12))
    end do
  end subroutine integrate_background

  !> One step of eighth order, or of the classical fourth order if it may be rough.
  pure subroutine step(model, rough, from, first, h, to)
    type(machine), intent(inout) :: model
    logical, intent(in) :: rough
    real(dp), intent(in) :: from(2)
    real(dp), intent(in) :: first(feature_rate)  ! the outputs at `from`
    real(dp), intent(in) :: h
    real(dp), intent(out) :: to(2)

    real(dp), parameter :: reach(2:4) = [0.5_dp, 0.5_dp, 1.0_dp]
    real(dp) :: slope(2, stages), change(2), at(2)
    integer :: s, j

    slope(:, 1) = first(1:2)
    if (rough) then
      do s = 2, 4
        at = from + h * reach(s) * slope(:, s - 1)
        call run_program(model, at, slope(:, s))
      end do
      to = from + h * (slope(:, 1) + 2 * (slope(:, 2) + slope(:, 3)) + slope(:, 4)) / 6
      return
    end if
    do s = 2, stages
      change = 0.0_dp
      do j = 1, s - 1
        change = change + stage_weight(j, s) * slope(:, j)
      end do
      at = from + h * change
      call run_program(model, at, slope(:, s))
    end do
    to = from + h * matmul(slope, step_weight)
  end subroutine step

  pure function fault_in(values) result(found)
    real(dp), intent(in) :: values(feature_rate)
    integer :: found

    if (values(energy) <= 0) then
      found = negative_energy
    else if (values(sound_squared) <= 0) then
      found = unstable_sound
    else if (values(epsilon_h) < 0) then
      found = negative_kinetic
    else if (.not. all(abs(values(:sound_squared)) <= huge(1.0_dp))) then
      found = not_finite
    else
      found = still_going
    end if
  end function fault_in

  pure function stop_reached(until, time, field, flow) result(found)
    type(stops), intent(in) :: until
    real(dp), intent(in) :: time  ! at the end of the panel
    real(dp), intent(in) :: field(panel_points)
    real(dp), intent(in) :: flow(feature_rate, panel_points)
    integer :: found

    real(dp) :: horizon

    horizon = time + log(flow(energy, panel_points) / 3) / 2
    found = still_going
    if (horizon >= until%horizon) found = reached_horizon
    if (horizon - log(flow(sound_squared, panel_points)) / 2 >= until%sound_horizon) then
      found = reached_horizon
    end if
    if (any((field - until%field) * until%side >= 0)) found = reached_field
    if (horizon <= until%least_horizon) found = inflation_ended
    ! Only a rise counts, because a field that starts fast has yet to begin inflating.
    if (until%at_epsilon_one) then
      if (any(flow(epsilon_h, 2:) >= 1 .and. flow(epsilon_h, :panel_points - 1) < 1)) then
        found = inflation_ended
      end if
    end if
  end function stop_reached

  !> Whether the field is at rest somewhere in a panel.
  pure function turns(speed)
    real(dp), intent(in) :: speed(panel_points)
    logical :: turns

    turns = minval(speed) <= 0 .and. maxval(speed) >= 0
  end function turns

  !> A panel's error over what is allowed. It is relative to the least speed, so that the speed
  !> keeps its digits through ultra-slow roll.
  pure function panel_error(trial, flow, width, last_terms, rough) result(error)
    real(dp), intent(in) :: trial(2, panel_points)
    real(dp), intent(in) :: flow(feature_rate, panel_points)
    real(dp), intent(in) :: width
    real(dp), intent(in) :: last_terms(panel_points, 4)
    logical, intent(in) :: rough
    real(dp) :: error

    real(dp) :: speed(panel_points), slope(panel_points), push(panel_points)

    speed = trial(2, :)
    slope = flow(field_slope, :)
    push = flow(speed_slope, :)
    if (turns(speed)) then
      error = excess(push / maxval(abs(speed)), last_terms) &
        + excess(slope / maxval(abs(slope)), last_terms)
    else
      error = excess(push / minval(abs(speed)), last_terms) &
        + excess(slope / minval(abs(slope)), last_terms)
      if (width > narrowest_for_eta .and. .not. rough) then
        error = error + excess(push / speed, last_terms) / eta_allowance
      end if
    end if
    error = width * error / merge(rough_allowance, 1.0_dp, rough)
  end function panel_error

  !> The last Chebyshev coefficients of a relative rate of change, over what is allowed.
  !> Coefficients that have stopped falling are the formulas' rounding, which no step can cure.
  pure function excess(rate, last_terms)
    real(dp), intent(in) :: rate(panel_points)
    real(dp), intent(in) :: last_terms(panel_points, 4)
    real(dp) :: excess

    real(dp) :: terms(4)

    terms = abs(matmul(rate, last_terms))
    excess = sum(terms(3:)) &
      / merge(noise_tolerance, tolerance, sum(terms(:2)) < 8 * sum(terms(3:)))
  end function excess
end module primodal_background_stepper

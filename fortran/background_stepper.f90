!> Integrates the homogeneous field, panel by panel, with Runge-Kutta steps between each panel's
!> Chebyshev-Lobatto points. A panel is kept when a polynomial through them is exact to rounding.
module primodal_background_stepper
  use primodal_base, only: dp
  use primodal_formula_machine, only: run_program
  use primodal_runge_kutta, only: stage_weight, stages, step_weight
  implicit none
  private
  public :: integrate_background

  integer, parameter, public :: panel_points = 13

  ! Why the integration ended; pyprimodal/inflation/trajectory.py lists them in this order.
  enum, bind(c)
    enumerator :: still_going = 0, reached_target, inflation_ended, field_turned, &
      negative_energy, unstable_sound, negative_kinetic, not_finite
  end enum

  ! The program's outputs.
  enum, bind(c)
    enumerator :: field_slope = 1, speed_slope, energy, epsilon_h, sound_squared, feature_rate
  end enum

  real(dp), parameter :: pi = acos(-1.0_dp)
  real(dp), parameter :: tolerance = 1.0e-13_dp, noise_tolerance = 1.0e-10_dp
  integer, parameter :: watched(4) = [8, 9, 11, 12]  ! orders of Chebyshev coefficients
  real(dp), parameter :: widest = 2.0_dp, narrowest = 1.0e-9_dp  ! in e-folds

contains

  pure subroutine integrate_background(code, edges, table, outputs, phi_stop, horizon_stop, &
                                       registers, width, times, states, panels, outcome)
    integer, contiguous, intent(in) :: code(:, :)       ! the model, as for run_program
    real(dp), contiguous, intent(in) :: edges(:)
    real(dp), contiguous, intent(in) :: table(:, :, :)
    integer, intent(in) :: outputs(feature_rate)        ! the registers of the outputs above
    real(dp), intent(in) :: phi_stop                    ! stop once the field has passed this
    real(dp), intent(in) :: horizon_stop                ! or N + ln(H / c_s) has
    real(dp), contiguous, intent(inout) :: registers(:) ! (phi, speed) to start from come first
    real(dp), intent(inout) :: width                    ! of the next panel to try
    real(dp), intent(inout) :: times(0:)                ! panel edges; times(0) is given
    real(dp), intent(out) :: states(:, :, :)            ! (2, panel_points, room for panels)
    integer, intent(out) :: panels
    integer, intent(out) :: outcome

    real(dp) :: angle(panel_points), place(panel_points), last_terms(panel_points, 4)
    real(dp) :: state(2), flow(feature_rate, panel_points), direction, error
    integer :: i, fault
    logical :: ended

    angle = [(pi * (i - 1) / (panel_points - 1), i = 1, panel_points)]
    place = (1 - cos(angle)) / 2
    do i = 1, 4
      last_terms(:, i) = cos(watched(i) * angle) * 2 / (panel_points - 1)
    end do
    last_terms(:, 4) = last_terms(:, 4) / 2
    last_terms([1, panel_points], :) = last_terms([1, panel_points], :) / 2

    state = registers(1:2)
    direction = sign(1.0_dp, state(2))
    panels = 0
    states = 0.0_dp
    call evaluate(state, registers, flow(:, 1))
    outcome = fault_in(state, flow(:, 1))

    do while (outcome == still_going .and. panels < size(states, 3))
      ! The formulas' own rate of change keeps a panel from jumping over a narrow feature.
      if (flow(feature_rate, 1) * width > 1) then
        width = min(width, max(1 / flow(feature_rate, 1), 1.0e-6_dp))
      end if
      width = (times(panels) + max(narrowest, min(width, widest))) - times(panels)

      associate (trial => states(:, :, panels + 1))
        trial(:, 1) = state
        do i = 2, panel_points
          call step(trial(:, i - 1), flow(:, i - 1), width * (place(i) - place(i - 1)), &
                    registers, trial(:, i))
          call evaluate(trial(:, i), registers, flow(:, i))
          fault = fault_in(trial(:, i), flow(:, i))
          if (fault /= still_going) exit
        end do
        if (fault /= still_going) then
          if (width < 2 * narrowest) outcome = fault
          width = width / 4
          cycle
        end if

        error = width * (excess(flow(speed_slope, :), minval(abs(trial(2, :))), last_terms) &
          + excess(flow(field_slope, :), minval(abs(flow(field_slope, :))), last_terms))
        if (error <= 1 .or. width < 2 * narrowest) then
          state = trial(:, panel_points)
          ! A field that starts fast has yet to begin inflating.
          ended = any(flow(epsilon_h, 2:) >= 1 .and. flow(epsilon_h, :panel_points - 1) < 1)
          flow(:, 1) = flow(:, panel_points)
          times(panels + 1) = times(panels) + width
          panels = panels + 1
          if (ended) then
            outcome = inflation_ended
          else if ((state(1) - phi_stop) * direction >= 0 .or. times(panels) &
                   + log(flow(energy, 1) / 3 / flow(sound_squared, 1)) / 2 >= horizon_stop) then
            outcome = reached_target
          end if
        end if
      end associate
      if (.not. error < 1.0e6_dp) error = 1.0e6_dp  ! a NaN too, so that a rejected panel shrinks
      width = width * min(2.0_dp, 0.9_dp / max(error, 1.0e-9_dp)**(1.0_dp / 12))
    end do

  contains

    pure subroutine evaluate(at, work, values)
      real(dp), intent(in) :: at(2)
      real(dp), contiguous, intent(inout) :: work(:)
      real(dp), intent(out) :: values(feature_rate)

      integer :: j

      work(1:2) = at
      call run_program(code, edges, table, work)
      do j = 1, feature_rate
        values(j) = work(outputs(j))
      end do
    end subroutine evaluate

    pure subroutine step(from, first, h, work, to)
      real(dp), intent(in) :: from(2)
      real(dp), intent(in) :: first(feature_rate)  ! the outputs at `from`
      real(dp), intent(in) :: h
      real(dp), contiguous, intent(inout) :: work(:)
      real(dp), intent(out) :: to(2)

      real(dp) :: slope(2, stages), values(feature_rate), change(2)
      integer :: s, j

      slope(:, 1) = first(1:2)
      do s = 2, stages
        change = 0.0_dp
        do j = 1, s - 1
          change = change + stage_weight(j, s) * slope(:, j)
        end do
        call evaluate(from + h * change, work, values)
        slope(:, s) = values(1:2)
      end do
      to = from + h * matmul(slope, step_weight)
    end subroutine step

    pure function fault_in(at, values) result(found)
      real(dp), intent(in) :: at(2)
      real(dp), intent(in) :: values(feature_rate)
      integer :: found

      if (at(2) * direction <= 0) then
        found = field_turned
      else if (values(energy) <= 0) then
        found = negative_energy
      else if (values(sound_squared) <= 0) then
        found = unstable_sound
      else if (values(epsilon_h) <= 0) then
        found = negative_kinetic
      else if (.not. all(abs(values(:sound_squared)) <= huge(1.0_dp))) then
        found = not_finite
      else
        found = still_going
      end if
    end function fault_in
  end subroutine integrate_background

  !> The last Chebyshev coefficients of a slope, relative to `scale`, over what is allowed.
  !> Coefficients that have stopped falling are the formulas' rounding, which no step can cure.
  pure function excess(slope, scale, last_terms)
    real(dp), intent(in) :: slope(panel_points)
    real(dp), intent(in) :: scale
    real(dp), intent(in) :: last_terms(panel_points, 4)
    real(dp) :: excess

    real(dp) :: terms(4)

    terms = abs(matmul(slope, last_terms)) / scale
    excess = sum(terms(3:)) &
      / merge(noise_tolerance, tolerance, sum(terms(:2)) < 8 * sum(terms(3:)))
  end function excess
end module primodal_background_stepper

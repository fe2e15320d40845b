!> The motion of one field, whose state is (phi, speed). A program gives all of its equations:
!> pyprimodal/inflation/single/models.py writes them out.
module primodal_one_field_motion
  use primodal_base, only: dp
  use primodal_formula_machine, only: machine, run_program
  use primodal_motion, only: excess, gauges, last_terms, motion, negative_energy, &
    negative_kinetic, not_finite, panel, panel_points, still_going, unstable_sound
  implicit none
  private
  public :: read_outputs

  ! The program's outputs.
  enum, bind(c)
    enumerator :: field_slope = 1, speed_slope, energy, epsilon_h, sound_squared, feature_rate
  end enum
  integer, parameter, public :: one_field_outputs = feature_rate

  real(dp), parameter :: eta_allowance = 1.0e3_dp  ! eta is tabulated, but not integrated
  ! Eta has a pole where the field turns round. Narrower panels ignore eta, and so get past it.
  real(dp), parameter :: narrowest_for_eta = 1.0e-3_dp

  type, extends(motion), public :: one_field_motion
    type(machine) :: formulas
  contains
    procedure :: slope_at, inspect
    procedure, nopass :: error, turns
  end type one_field_motion

contains

  pure subroutine slope_at(self, state, slope)
    class(one_field_motion), intent(inout) :: self
    real(dp), contiguous, intent(in) :: state(:)
    real(dp), contiguous, intent(out) :: slope(:)

    call run_program(self%formulas, state, slope)
  end subroutine slope_at

  pure subroutine inspect(self, state, slope, gauge, fault)
    class(one_field_motion), intent(inout) :: self
    real(dp), contiguous, intent(in) :: state(:)
    real(dp), contiguous, intent(out) :: slope(:)
    type(gauges), intent(out) :: gauge
    integer, intent(out) :: fault

    real(dp) :: values(feature_rate)

    call run_program(self%formulas, state, values)
    call read_outputs(values, slope, gauge, fault)
  end subroutine inspect

  !> What the program's outputs at one state say.
  pure subroutine read_outputs(values, slope, gauge, fault)
    real(dp), intent(in) :: values(:)
    real(dp), intent(out) :: slope(2)
    type(gauges), intent(out) :: gauge
    integer, intent(out) :: fault

    slope = values(:speed_slope)
    gauge = gauges(values(energy), values(epsilon_h), values(sound_squared), values(feature_rate))
    if (values(energy) <= 0) then
      fault = negative_energy
    else if (values(sound_squared) <= 0) then
      fault = unstable_sound
    else if (values(epsilon_h) < 0) then
      fault = negative_kinetic
    else if (.not. all(abs(values(:sound_squared)) <= huge(1.0_dp))) then
      fault = not_finite
    else
      fault = still_going
    end if
  end subroutine read_outputs

  !> It is relative to the least speed, so that the speed keeps its digits through ultra-slow roll.
  pure function error(trial)
    type(panel), intent(in) :: trial
    real(dp) :: error

    real(dp) :: speed(panel_points), slope(panel_points), push(panel_points)

    speed = trial%state(2, :)
    slope = trial%slope(field_slope, :)
    push = trial%slope(speed_slope, :)
    if (turns(trial)) then
      error = excess(last_terms(push) / maxval(abs(speed))) &
        + excess(last_terms(slope) / maxval(abs(slope)))
    else
      error = excess(last_terms(push) / minval(abs(speed))) &
        + excess(last_terms(slope) / minval(abs(slope)))
      if (trial%width > narrowest_for_eta .and. .not. trial%rough) then
        error = error + excess(last_terms(push / speed)) / eta_allowance
      end if
    end if
  end function error

  pure function turns(trial)
    type(panel), intent(in) :: trial
    logical :: turns

    turns = minval(trial%state(2, :)) <= 0 .and. maxval(trial%state(2, :)) >= 0
  end function turns
end module primodal_one_field_motion

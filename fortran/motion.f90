!> What the background stepper needs of a model's equations of motion, and how panels are judged.
module primodal_motion
  use primodal_base, only: dp
  implicit none
  private
  public :: excess, last_terms

  integer, parameter, public :: panel_points = 13

  ! Why an integration ended; pyprimodal/inflation/trajectory.py lists them in this order.
  enum, bind(c)
    enumerator :: still_going = 0, reached_field, reached_horizon, inflation_ended, field_trapped, &
      negative_energy, unstable_sound, negative_kinetic, not_finite, bad_metric
  end enum
  public :: still_going, reached_field, reached_horizon, inflation_ended, field_trapped
  public :: negative_energy, unstable_sound, negative_kinetic, not_finite, bad_metric

  real(dp), parameter :: pi = acos(-1.0_dp)
  real(dp), parameter :: angle(panel_points) = pi * [0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12] / 12
  real(dp), parameter, public :: lobatto_place(panel_points) = (1 - cos(angle)) / 2

  ! From values at the points to the Chebyshev coefficients of orders 8, 9, 11 and 12.
  real(dp), parameter :: halved(panel_points) = [1, 2, 2, 2, 2, 2, 2, 2, 2, 2, 2, 2, 1] / 12.0_dp
  real(dp), parameter :: to_terms(panel_points, 4) = reshape( &
    [halved * cos(8 * angle), halved * cos(9 * angle), halved * cos(11 * angle), &
     halved * cos(12 * angle) / 2], [panel_points, 4])

  real(dp), parameter :: tolerance = 1.0e-13_dp, noise_tolerance = 1.0e-10_dp
  real(dp), parameter :: least_fall = 8.0_dp  ! of the coefficients over three orders, if not noise

  !> What the stepper watches, besides the state.
  type, public :: gauges
    real(dp) :: energy, epsilon_h, sound_squared
    real(dp) :: feature_rate  ! the least number of panels per e-fold
  end type gauges

  !> The state and its slope, d/dN, at the points of one panel.
  type, public :: panel
    real(dp) :: width
    real(dp) :: excess  ! of an implicit panel's error over what is allowed
    logical :: rough
    integer :: fields
    logical :: curved
    real(dp), allocatable :: state(:, :), slope(:, :)
    type(gauges) :: gauge(panel_points)
  end type panel

  type, abstract, public :: motion
    integer :: fields = 1
    logical :: curved = .false.  ! whether the state holds a frame
  contains
    procedure(slope_of), deferred :: slope_at
    procedure(inspection), deferred :: inspect
    procedure(error_of), deferred, nopass :: error
    procedure(turning), deferred, nopass :: turns
  end type motion

  abstract interface
    pure subroutine slope_of(self, state, slope)
      import :: dp, motion
      implicit none
      class(motion), intent(inout) :: self
      real(dp), contiguous, intent(in) :: state(:)
      real(dp), contiguous, intent(out) :: slope(:)
    end subroutine slope_of

    !> The slope, the gauges, and any reason why the model fails at this state.
    pure subroutine inspection(self, state, slope, gauge, fault)
      import :: dp, gauges, motion
      implicit none
      class(motion), intent(inout) :: self
      real(dp), contiguous, intent(in) :: state(:)
      real(dp), contiguous, intent(out) :: slope(:)
      type(gauges), intent(out) :: gauge
      integer, intent(out) :: fault
    end subroutine inspection

    !> A panel's error per e-fold, over what is allowed.
    pure function error_of(trial) result(error)
      import :: dp, panel
      implicit none
      type(panel), intent(in) :: trial
      real(dp) :: error
    end function error_of

    !> Whether the field comes to rest in a panel.
    pure function turning(trial) result(turns)
      import :: panel
      implicit none
      type(panel), intent(in) :: trial
      logical :: turns
    end function turning
  end interface

contains

  !> The sizes of a quantity's Chebyshev coefficients of orders 8, 9, 11 and 12.
  pure function last_terms(values) result(terms)
    real(dp), intent(in) :: values(panel_points)
    real(dp) :: terms(4)

    terms = abs(matmul(values, to_terms))
  end function last_terms

  !> The last terms of a relative rate of change, over what is allowed. Terms that have stopped
  !> falling are the formulas' rounding, which no step can cure.
  pure function excess(terms)
    real(dp), intent(in) :: terms(4)
    real(dp) :: excess

    excess = sum(terms(3:)) &
      / merge(noise_tolerance, tolerance, sum(terms(:2)) < least_fall * sum(terms(3:)))
  end function excess
end module primodal_motion

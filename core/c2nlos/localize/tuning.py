"""The thresholds that decide what is an object, each with the scene that needs it.

They are not settings: `benchmarks/tracking.py` measures what a change to one does. A nat is one
unit of natural-log likelihood.
"""

from dataclasses import dataclass, field, replace


@dataclass(frozen=True)
class Tuning:
    """One value for every rig and scene."""

    # Detection
    point_log_width: float = 1.2
    """A band no wider than this cannot hide two objects. Two points that cross need it low."""
    fit_freedom_nats: float = 0.7
    """What the fit's brightness and width add to the best ratio that an empty room gives."""
    vote_loss_nats: float = 11.0
    """How far a cell's score can fall short of the fitted ratio, for a point of 20 photons."""
    least_contrast: float = 0.2
    """An object's share of the light on its own band. It rejects flickering lamps."""
    broad_band_m: float = 0.14
    """A band this deep needs twice that contrast. It rejects the wall's tail."""
    least_exclusive_share: float = 0.6
    """Of a new object's photons, those that no other could explain. It rejects heads and limbs."""
    least_photons: float = 4.5
    """Fewer can line up by chance in a dark room."""
    split_nats_per_photon: float = 0.2
    """What each photon must add for a part to become an object. It keeps a letter whole."""
    keep_nats_per_photon: float = 0.12
    """What each must add for it to stay one, when two large objects pass."""
    volume_margin_m: float = 0.03
    """How far outside the search volume an object on its edge may be estimated."""
    split_thresholds: float = field(default=2.0, kw_only=True)
    """A band is split only if its ratio is this many thresholds, as each part must pass one."""
    sharper_levels: float = field(default=6.0, kw_only=True)
    """A point sought within a band stays this many levels narrower, or it would become the band."""
    left_over_share: float = field(default=0.03, kw_only=True)
    """When a band is resolved into points, a smaller share of its photons is no further point."""
    resolved_log_width: float = field(default=2.4, kw_only=True)
    """The points that a band is resolved into must be narrower. Pieces of a sign are not."""
    peaks_tried: int = field(default=2, kw_only=True)
    """Peaks fitted after one search. Votes are rough, so the first may fail and the next pass."""
    clear_share: float = field(default=0.25, kw_only=True)
    """In unknown clutter, what has less of the brightest object's light is an edge of the room."""

    # Merging
    resolved_widths: float = 2.0
    """Curves closer than this many joint widths, all the way round, cannot be told apart."""
    bulky_ease_widths: float = 0.7
    """Large objects may come this much nearer, as their sizes say whether they touch."""
    point_blur_m: float = 0.0065
    """A band this wide can be a point, under a response wider than believed."""
    touch_lengths: float = 2.7
    """Halves of an even bar lie 1.73 joint RMS lengths apart, and strokes of a letter farther."""
    touch_extents: float = 1.5
    """The least such distance, in joint extents, which are surer than lengths."""
    touch_tilt: float = 0.5
    """Metres of depth for each metre across, between the parts of a tilted sign."""
    touch_reach_m: tuple[float, float, float] = (0.7, 1.1, 0.35)
    """The farthest that parts lie apart in x, y and z: a person, who stands upright."""
    duplicate_log_width: float = field(default=4.8, kw_only=True)
    """A narrower part of a resolved band that coincides with another is one point found twice."""

    # Tracks
    confirm_margin_nats: float = 11.0
    """How much rarer a false track is than a false detection: none in ten empty minutes."""
    trial_frames: int = 40
    """Revolutions within which a tentative track must be confirmed. 6 photons need this many."""
    trial_misses: int = field(default=4, kw_only=True)
    """A tentative track ends if it is unseen for more revolutions in a row than this."""
    reject_nats: float = field(default=-4.0, kw_only=True)
    """A tentative track also ends if its score falls to this."""
    seen_nats: float = field(default=-1.0, kw_only=True)
    """An object counts as seen in a revolution whose log-likelihood ratio is above this."""
    remember_s: float = 1.0
    """An object that was hidden, and comes back within this time, keeps its id."""
    hidden_speed_m_s: float = field(default=1.5, kw_only=True)
    """The speed at which a hidden object is taken to move, when asking whether it has come back."""
    return_margin_m: float = field(default=0.15, kw_only=True)
    """What is added to that distance for the errors of the two tracks."""
    split_frames: int = 3
    """Revolutions that must agree before a wide track is split. Fewer would split a torso."""
    swerve_s: float = 0.03
    """A curve found this soon after a track was lost, as when a ball bounces, takes its id."""
    coast_s: float = 0.3
    """How long the track of a hidden object moves on by its prediction."""
    sure_nats: float = 20.0
    """The highest score of a confirmed track, so that the score can fall to zero in `coast_s`."""
    bright_photons: float = 15.0
    """An object with more photons than this in a revolution is never missed by chance."""
    top_speed_m_s: float = 12.0
    """A fit that is faster than this has jumped from one object to another."""
    jump_gates: tuple[float, float] = (25.0, 80.0)
    """The gates on the squared Mahalanobis distance from the prediction: tentative, confirmed."""
    regain_share: float = field(default=0.3, kw_only=True)
    """Share of its usual photons that a bright object needs to be found again after a miss."""
    track_exclusive_shares: tuple[float, float] = field(default=(0.5, 0.4), kw_only=True)
    """As `least_exclusive_share`, for a track that exists already: tentative, confirmed."""
    merge_grace_s: tuple[float, float] = field(default=(0.25, 2.5), kw_only=True)
    """How long a track may look like a part of another before it ends: at first, and at most."""
    young_hits: int = field(default=12, kw_only=True)
    """A track is young until it has been seen this often. Its band may hold several points."""
    crowded_hits: int = field(default=6, kw_only=True)
    """Sightings needed to confirm a dim or wide track among young ones, whose fits are poor."""
    dim_share: float = field(default=0.2, kw_only=True)
    """Such a track is dim if it has less than this share of the brightest young one's photons."""
    clear_contrast: float = field(default=0.5, kw_only=True)
    """A wide band with less contrast may wander over a room's light, so its movement is ignored."""
    moved_m: float = 0.08
    """While clutter is learnt, a small object is reported once it has gone this far."""
    moved_sigmas: float = field(default=4.0, kw_only=True)
    """That movement, and a person's, must also be this many standard deviations."""

    # People. The fields marked as unused are those of an earlier filter, and are only accepted.
    birth_sigmas: float = 4.0  # Unused.
    scouted_nats: float = field(default=2.0, kw_only=True)
    """The log odds at which the scout's cloud becomes a tentative person."""
    birth_nats: float = field(default=8.0, kw_only=True)
    """The highest score that a tentative track starts with, so that the filter must confirm it."""
    pair_nats: float = field(default=20.0, kw_only=True)
    """The evidence at which one cloud is split into two people who walk side by side."""
    person_trial_s: float = 3.0
    """Time within which a person must be confirmed, which may include showing that they move."""
    least_trial_s: float = field(default=0.1, kw_only=True)
    """Time that the filter needs to settle on a person, before which nobody is confirmed."""
    person_reject_nats: float = field(default=-1.0, kw_only=True)
    """A tentative person ends if the score falls below this."""
    person_coast_s: float = field(default=0.2, kw_only=True)
    """The shortest time in which a person who has plainly gone is lost."""
    life_nats: float = field(default=18.0, kw_only=True)
    """While the room is learnt, the evidence of movement that tells a person from furniture."""
    walked_m: float = 0.25
    """Somebody whose range has changed by this much needs only a third of that evidence."""
    idle_nats_per_s: float = 4.0
    """What is taken off a tentative score each second, so that noise never adds up to a person."""
    fading_nats_per_s: float = field(default=1.5, kw_only=True)
    """The same for a confirmed person, or a track whose light has faded would never end."""
    doubt_nats_per_s: float = field(default=10.0, kw_only=True)
    """What is taken off as well, while errors of the model could explain all of their light."""
    still_noise_nats: float = 10.0
    """The score that the noise in a capture can give a false person, over the capture's length."""
    room_error: float = 0.015  # Unused, as are the next eight.
    dimmest_share: float = 0.1
    limb_share: float = 0.3
    body_error: float = 0.09
    least_depth_ratio: float = 0.35
    late_error: float = 0.3
    shade_error: float = 0.5
    apart_m: float = 0.3
    crowded_s: float = 1.0
    remember_person_s: float = 3.0
    """A person who was hidden, and comes back within this time, keeps their id."""
    room_memory_s: float = 10.0
    """Time constant with which a learnt room follows moved furniture."""
    room_depth_m: float = 2.0
    """Light over a longer span of range than this is a room's, and not a few people's."""


TUNING = Tuning()


def for_array(tuning: Tuning, has_background: bool) -> Tuning:
    """Return the thresholds for an array of wall points, which ask for less contrast.

    An array's ambient light is often far brighter than a scan's, and leaves every object less
    contrast. It is also more even, and so mimics an object less, above all if a background holds
    the wall's tail.
    """
    return replace(
        tuning,
        least_contrast=tuning.least_contrast / (2 if has_background else 1),
        broad_band_m=3 * tuning.broad_band_m,
        clear_contrast=0.6 * tuning.clear_contrast,
    )

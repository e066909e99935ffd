package results

import (
	"fmt"
	"time"

	"github.com/slablab/slablab/internal/base/phrase"
)

// Observation is what an observer's shadows say, as part of an Advice.
type Observation struct {
	// Via is "packets" or "watch".
	Via string `json:"via"`
	// Seconds is the time for which the server has been observed, gaps included.
	Seconds float64 `json:"seconds"`
	// UpdatedAt is the time of the last reading, in RFC 3339. Trouble says what has since kept the observer from its work.
	UpdatedAt string `json:"updated_at"`
	Trouble   string `json:"trouble,omitempty"`
	// Sample is the share of the keys that the shadows get.
	Sample float64 `json:"sample"`
	// StretchSeconds is the latest time that the shadows with a figure all cover.
	StretchSeconds float64  `json:"stretch_seconds"`
	Shadows        []Shadow `json:"shadows"`
	// Hours has the hours of the history, oldest first.
	Hours []Hour `json:"hours"`
	// WorstHour is the hour of the last week with the most misses a second. It is nil until
	// shadows of more memory cover two hours.
	WorstHour *Hour `json:"worst_hour,omitempty"`
	Gaps      []Gap `json:"gaps"`
}

// Shadow is a small copy of the server's cache, with other memory or other slab classes.
type Shadow struct {
	MemoryBytes int64 `json:"limit_maxbytes"`
	// Flags are set if its slab classes are not the server's.
	Flags     []string `json:"flags,omitempty"`
	IsSettled bool     `json:"settled"`
	// SettlesInSeconds is a rough forecast, or 0 if there is none.
	SettlesInSeconds float64 `json:"settles_in_seconds,omitempty"`
	// GainSoFar is the share of the reads by which it already misses less than the server, if it has not settled.
	GainSoFar float64 `json:"gain_so_far,omitempty"`
	// MissRatio is nil until it has settled, and while the check fails.
	MissRatio      *float64 `json:"miss_ratio"`
	MissRatioRange *Range   `json:"miss_ratio_range,omitempty"`
}

// Name is "-m" and its size, or "other slab classes".
func (s Shadow) Name() string {
	if s.Flags != nil {
		return "other slab classes"
	}
	return fmt.Sprintf("-m %d", s.MemoryBytes/MiB)
}

// State says in a few words whether it has settled.
func (s Shadow) State() string {
	if s.GainSoFar > 0 {
		return fmt.Sprintf("at least %s better so far; %s", phrase.Points(s.GainSoFar), s.settling())
	}
	return s.settling()
}

func (s Shadow) settling() string {
	switch {
	case s.IsSettled && s.MissRatio == nil:
		return "settled, and waiting for the check against the server"
	case s.IsSettled:
		return "settled"
	case s.SettlesInSeconds > 0:
		return "settles in about " + phrase.Roughly(time.Duration(s.SettlesInSeconds*float64(time.Second)))
	}
	return "not settled, and it is too soon to say when"
}

// Hour is the part of one hour of the clock that was observed.
type Hour struct {
	StartUnix  int64      `json:"start_unix"`
	Seconds    float64    `json:"seconds"`
	Reads      int64      `json:"reads"`
	Misses     int64      `json:"misses"`
	MissCauses MissCauses `json:"miss_causes"`
	// FamilyMisses has the misses of each family that had any, by name.
	FamilyMisses map[string]int64 `json:"family_misses,omitempty"`
	// Curve has the server's own miss ratio, and those of the shadows that had settled.
	Curve []CurvePoint `json:"curve,omitempty"`
}

// The reasons for a Gap.
const (
	GapStopped     = "observer-stopped"
	GapConnection  = "connection-lost"
	GapRestart     = "server-restarted"
	GapFlush       = "server-flushed"
	GapSettings    = "settings-changed"
	GapClockStep   = "clock-stepped"
	GapOverload    = "requests-lost"
	GapCannotWrite = "disk-failed"
)

// Gap is a break in an observer's work.
type Gap struct {
	StartUnix int64   `json:"start_unix"`
	Seconds   float64 `json:"seconds"`
	Reason    string  `json:"reason"`
}

// Stretch is a piece of an observer's history. It ends with the hour, or when another set of shadows has settled.
type Stretch struct {
	// Number rises by one with each stretch. Epoch rises whenever the shadows must settle again.
	Number int64 `json:"number"`
	Epoch  int64 `json:"epoch"`
	// StartUnix is by the host's clock. SinceSeconds counts from the observer's first start, and ignores steps of that clock.
	StartUnix    int64   `json:"start_unix"`
	SinceSeconds float64 `json:"since_seconds"`
	Seconds      float64 `json:"seconds"`
	MemoryBytes  int64   `json:"limit_maxbytes"`
	// Reads and Misses are from the server's counters.
	Reads  int64 `json:"reads"`
	Misses int64 `json:"misses"`
	// The checked part is the time in which the shadow at today's size agreed with the server.
	CheckedSeconds float64 `json:"checked_seconds"`
	CheckedReads   int64   `json:"checked_reads"`
	CheckedMisses  int64   `json:"checked_misses"`
	// Shadows has those that had settled, with their misses in the checked part.
	Shadows  []ShadowMisses `json:"shadows"`
	Families []Family       `json:"families"`
}

// ShadowMisses is what one shadow would have missed.
type ShadowMisses struct {
	MemoryBytes int64    `json:"limit_maxbytes"`
	Flags       []string `json:"flags,omitempty"`
	Misses      float64  `json:"misses"`
	// Doubtful is the part of Misses that might have been hits.
	Doubtful float64 `json:"doubtful"`
	// Residuals has each group of keys' share in the sampling error.
	Residuals []int64 `json:"residuals"`
}

package sim

import (
	"bytes"
	_ "embed"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"time"
)

const (
	// ProfileVersion is the format of the profiles that this release writes.
	ProfileVersion = 1

	maxProfileBytes = 1 << 20
	maxCostNanos    = int64(10 * time.Second)
	maxBytePicos    = 1_000_000_000 // a millisecond
)

//go:embed default-profile.json
var defaultProfile []byte

// Profile is the latency cost model. A worker serves one connection at a time,
// for a turn that takes
//
//	WakeNanos, if the worker was idle
//	+ TurnNanos
//	+ ReadNanos for each key read + WriteNanos for each other request
//	+ BytePicos for each byte of a value received or sent
//
// and whose replies leave together at its end. A request's latency is its wait
// for that end, plus NetworkNanos, a draw from Jitter and, after a lull, Cold.
// It is stored as JSON.
type Profile struct {
	Version int `json:"version"`
	// Description says where the numbers came from.
	Description string `json:"description"`

	// NetworkNanos is the part of a round trip that takes none of the worker's time.
	NetworkNanos int64 `json:"network_ns"`
	WakeNanos    int64 `json:"wake_ns"`
	TurnNanos    int64 `json:"turn_ns"`
	ReadNanos    int64 `json:"read_ns"`
	WriteNanos   int64 `json:"write_ns"`
	BytePicos    int64 `json:"byte_ps"`
	// Jitter is the distribution of a further delay, as rising points joined by
	// straight lines from (0, 0). It may be empty.
	Jitter []JitterPoint `json:"jitter"`
	// Cold is the further delay of the turn that ends a lull, in which processors
	// sleep and their caches fade: rising points joined by straight lines from
	// (0, 0), and level after the last. It may be empty.
	Cold []ColdPoint `json:"cold,omitempty"`

	// BackgroundStepNanos is the time that a background task's step takes when
	// the task has more to do at once. Its sleeps end up to TimerSlackNanos late.
	BackgroundStepNanos int64 `json:"background_step_ns"`
	TimerSlackNanos     int64 `json:"timer_slack_ns"`
}

// JitterPoint says that the share Quantile of delays are at most Nanos.
type JitterPoint struct {
	Quantile float64 `json:"quantile"`
	Nanos    int64   `json:"ns"`
}

// ColdPoint says that replies take Nanos longer once every worker has been idle
// for IdleNanos.
type ColdPoint struct {
	IdleNanos int64 `json:"idle_ns"`
	Nanos     int64 `json:"ns"`
}

// DefaultProfile returns a copy of the profile that Replay uses unless given another.
func DefaultProfile() *Profile {
	profile, err := parseProfile(defaultProfile)
	if err != nil {
		panic("sim: the built-in latency profile: " + err.Error())
	}
	return profile
}

// IsCalibrated reports whether the costs of a request differ from the built-in
// profile's. p may be nil, as in Options.
func (p *Profile) IsCalibrated() bool {
	costs := func(p *Profile) [6]int64 {
		return [...]int64{p.NetworkNanos, p.WakeNanos, p.TurnNanos, p.ReadNanos, p.WriteNanos, p.BytePicos}
	}
	return p != nil && costs(p) != costs(DefaultProfile())
}

// LoadProfile reads a profile from a JSON file.
func LoadProfile(path string) (*Profile, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, fmt.Errorf("latency profile: %w", err)
	}
	defer func() { _ = file.Close() }() // it was only read
	text, err := io.ReadAll(io.LimitReader(file, maxProfileBytes))
	if err != nil {
		return nil, fmt.Errorf("latency profile: %w", err)
	}
	profile, err := parseProfile(text)
	if err != nil {
		return nil, fmt.Errorf("latency profile %s: %w", path, err)
	}
	return profile, nil
}

func parseProfile(text []byte) (*Profile, error) {
	text = bytes.TrimPrefix(text, []byte("\ufeff"))
	// The version comes first: a later format's fields may be unknown here.
	var head struct{ Version int }
	if err := json.Unmarshal(text, &head); err != nil {
		return nil, fmt.Errorf("not the JSON that slablab calibrate writes: %w", err)
	}
	if err := checkProfileVersion(head.Version); err != nil {
		return nil, err
	}
	profile := new(Profile)
	decoder := json.NewDecoder(bytes.NewReader(text))
	decoder.DisallowUnknownFields()
	if err := decoder.Decode(profile); err != nil {
		return nil, err
	}
	return profile, profile.check()
}

func checkProfileVersion(version int) error {
	switch {
	case version > ProfileVersion:
		return fmt.Errorf("its format is version %d, and this release reads up to version %d; upgrade slablab, or run slablab calibrate again", version, ProfileVersion)
	case version < 1:
		return errors.New(`it has no "version"; slablab calibrate writes a complete profile`)
	}
	return nil
}

func (p *Profile) check() error {
	if err := checkProfileVersion(p.Version); err != nil {
		return err
	}
	for _, field := range []struct {
		name             string
		value, low, high int64
	}{
		{"network_ns", p.NetworkNanos, 0, maxCostNanos},
		{"wake_ns", p.WakeNanos, 0, maxCostNanos},
		{"turn_ns", p.TurnNanos, 0, maxCostNanos},
		{"read_ns", p.ReadNanos, 0, maxCostNanos},
		{"write_ns", p.WriteNanos, 0, maxCostNanos},
		{"byte_ps", p.BytePicos, 0, maxBytePicos},
		// Time must pass while a background task waits for a worker.
		{"background_step_ns", p.BackgroundStepNanos, 1, maxCostNanos},
		{"timer_slack_ns", p.TimerSlackNanos, 0, maxCostNanos},
	} {
		if field.value < field.low || field.value > field.high {
			return fmt.Errorf("%s is %d; it must be from %d to %d", field.name, field.value, field.low, field.high)
		}
	}
	var last JitterPoint
	for i, point := range p.Jitter {
		if !(point.Quantile > last.Quantile && point.Quantile <= 1) || point.Nanos < last.Nanos || point.Nanos > maxCostNanos {
			return fmt.Errorf("jitter point %d is out of order: quantiles must rise, up to 1, and ns must not fall or pass %d", i+1, maxCostNanos)
		}
		last = point
	}
	return checkCold(p.Cold)
}

func checkCold(points []ColdPoint) error {
	const maxColdNanos = int64(time.Second) // so that a product of two fits
	var last ColdPoint
	for i, point := range points {
		if point.IdleNanos <= last.IdleNanos || point.Nanos < last.Nanos || max(point.IdleNanos, point.Nanos) > maxColdNanos {
			return fmt.Errorf("cold point %d is out of order: idle_ns must rise, ns must not fall, and neither may pass %d", i+1, maxColdNanos)
		}
		last = point
	}
	return nil
}

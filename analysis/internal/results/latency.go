package results

import (
	"encoding/json"

	"github.com/slablab/slablab/sim"
)

// Latency holds percentiles over all requests.
type Latency struct {
	// Modelled is true when the times come from a cost model and not a clock.
	Modelled  bool  `json:"modelled"`
	P50Nanos  int64 `json:"p50_ns"`
	P90Nanos  int64 `json:"p90_ns"`
	P99Nanos  int64 `json:"p99_ns"`
	P999Nanos int64 `json:"p999_ns"`
	MaxNanos  int64 `json:"max_ns"`
	// Untimed is true of a direct replay, whose whole Latency is null in JSON.
	Untimed bool `json:"-"`
}

// LatencyOf sums up a histogram of nanoseconds.
func LatencyOf(times *sim.Histogram) Latency {
	return Latency{
		P50Nanos: times.Quantile(0.5), P90Nanos: times.Quantile(0.9), P99Nanos: times.Quantile(0.99),
		P999Nanos: times.Quantile(0.999), MaxNanos: times.Max(),
	}
}

// plainLatency has no methods.
type plainLatency Latency

// MarshalJSON implements [json.Marshaler].
func (l Latency) MarshalJSON() ([]byte, error) {
	if l.Untimed {
		return json.Marshal(nil)
	}
	return json.Marshal(plainLatency(l))
}

// UnmarshalJSON implements [json.Unmarshaler].
func (l *Latency) UnmarshalJSON(text []byte) error {
	*l = Latency{Untimed: string(text) == "null"}
	return json.Unmarshal(text, (*plainLatency)(l))
}

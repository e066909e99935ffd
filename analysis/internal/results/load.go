package results

import "github.com/slablab/slablab/server"

// Answer is a sentence, and the server that it speaks for.
type Answer struct {
	Sentence    string   `json:"sentence"`
	Flags       []string `json:"flags"`
	CommandLine string   `json:"command_line"`
}

// AnswerWith makes config the answer.
func AnswerWith(config server.Config, sentence string) Answer {
	r := Recommend(config, false, sentence)
	return Answer{Sentence: sentence, Flags: r.Flags, CommandLine: r.CommandLine}
}

// Load is how latency rises with the load. Its Answer is for the curve with the last knee.
type Load struct {
	Answer
	// Model is the least trusted of the points'.
	Model LatencyModel `json:"latency_model"`
	// Curves has one for each setting of the grid, in grid order.
	Curves []LoadCurve `json:"curves"`
}

// LoadCurve is one setting at every speed, the lowest first. It also has those that
// the sweep added to narrow its knee, which are not among the sweep's Runs.
type LoadCurve struct {
	// Label is what sets it apart from the other curves, and is empty if there are none.
	Label  string      `json:"label"`
	Flags  []string    `json:"flags"`
	Points []LoadPoint `json:"points"`
	Knee   Knee        `json:"knee"`
}

// LoadPoint is one setting at one speed. Its figures are means over the seeds.
type LoadPoint struct {
	Speed float64 `json:"speed"`
	// RequestsPerSecond is the mean rate that was offered after the warm-up, without fills.
	RequestsPerSecond float64 `json:"requests_per_second"`
	MissRatio         float64 `json:"miss_ratio"`
	Latency           Latency `json:"latency"`
	// Dir holds the tables of the first seed's run.
	Dir string `json:"dir"`
}

// The statuses of a Knee.
const (
	KneeFound      = "found"
	KneeNotReached = "not-reached"
	// KneePassed says that the server is overloaded at every speed.
	KneePassed = "passed"
)

// Knee is the load from which p99 stays at three times its lowest value or more.
type Knee struct {
	// Status is "found", "not-reached" or "passed".
	Status string `json:"status"`
	// Speed and RequestsPerSecond are interpolated, and 0 unless it was found.
	Speed             float64 `json:"speed,omitempty"`
	RequestsPerSecond float64 `json:"requests_per_second,omitempty"`
	// BelowSpeed and AboveSpeed are the nearest speeds either side, or 0 where there is none.
	BelowSpeed float64 `json:"below_speed,omitempty"`
	AboveSpeed float64 `json:"above_speed,omitempty"`
	// P99Nanos is three times the lowest p99.
	P99Nanos int64  `json:"p99_ns,omitempty"`
	Sentence string `json:"sentence"`
}

package quantity

import (
	"testing"
	"time"
)

func TestDuration(t *testing.T) {
	for text, want := range map[string]time.Duration{
		"90": 90 * time.Second, "0.5": 500 * time.Millisecond, "1h30m": 90 * time.Minute, "5d": 120 * time.Hour, "1.5D": 36 * time.Hour,
		"2w": 336 * time.Hour, "1w2d3h": 219 * time.Hour, "2 days 10 min": 2890 * time.Minute, "-1d": -24 * time.Hour,
	} {
		if got, err := Duration(text); err != nil || got != want {
			t.Errorf("%q: got %v, %v; want %v", text, got, err, want)
		}
	}
	for _, text := range []string{"", "d", "1d5", "5 5", "1M", "1y", "1,5h", "99999w", "1d-1h"} {
		if got, err := Duration(text); err == nil {
			t.Errorf("%q: got %v", text, got)
		}
	}
}

func TestNumbers(t *testing.T) {
	for text, want := range map[string]int64{
		"10k": 10_000, "1.001K": 1001, "2M": 2e6, "3G": 3e9, "1Ki": 1024, "1,500": 1500, "1_000_000": 1e6, "1e3": 1000, "5k/s": 5000, "-2k": -2000, "010k": 10_000,
	} {
		if got, err := Whole(text); err != nil || got != want {
			t.Errorf("%q: got %v, %v; want %v", text, got, err, want)
		}
	}
	for _, text := range []string{"", "k", ".", "1,5", "0,500", "1.5", "1kk", "1e30", "100%", "nan"} {
		if got, err := Whole(text); err == nil {
			t.Errorf("%q: got %v", text, got)
		}
	}
	if got, err := Number("2.5%"); err != nil || got != 0.025 {
		t.Errorf("2.5%%: got %v, %v", got, err)
	}
}

package results

import (
	"fmt"
	"strings"
	"testing"
)

func TestRankingCallsADifferenceInsideTheSpreadATie(t *testing.T) {
	for want, ratios := range map[string][][]float64{
		"1 2":      {{0.40, 0.41}, {0.43, 0.44}},
		"=1 =1":    {{0.40, 0.44}, {0.43, 0.431}},
		"=1 =1 3":  {{0.400, 0.410}, {0.408, 0.418}, {0.416, 0.426}}, // ties do not chain
		"1 =2 =2":  {{0.39}, {0.4}, {0.4003}},                        // closer than memcached repeats itself
		"1 2 3":    {{0.0010}, {0.0011}, {0.0012}},                   // but small ratios still differ
		"=1 =1 =1": {{0}, {0}, {0}},
	} {
		var settings []Setting
		for i := len(ratios) - 1; i >= 0; i-- {
			settings = append(settings, Setting{MissRatio: SpreadOf(ratios[i]), Defaults: i == 1})
		}
		Rank(settings)
		var got []string
		for _, s := range settings {
			got = append(got, fmt.Sprint(map[bool]string{true: "="}[s.Tie], s.Rank))
		}
		if strings.Join(got, " ") != want || settings[0].Change != settings[0].MissRatio.Mean-settings[1].MissRatio.Mean {
			t.Errorf("%v ranks as %v with a change of %v, want %s", ratios, got, settings[0].Change, want)
		}
	}
}

func TestSpread(t *testing.T) {
	want := Spread{Seeds: 3, Mean: 0.2, Min: 0.1, Max: 0.3, StdDev: 0.1}
	if got := SpreadOf([]float64{0.3, 0.1, 0.2}); got != want {
		t.Errorf("got %+v", got)
	}
}

package analysis

import (
	"reflect"
	"testing"

	"github.com/slablab/slablab/analysis/internal/report"
)

func reportedSetting(missRatio float64, flags ...string) Setting {
	return Setting{Flags: flags, Factor: 1.25, MissRatio: Spread{Seeds: 1, Mean: missRatio, Min: missRatio, Max: missRatio}}
}

func TestMarginalHitsIsOfferedApartFromMemcachedAndOnlyIfItGains(t *testing.T) {
	const memcached, serve = "memcached -m 64 -f 1.07", "slablab serve -m 64 --rebalancer marginal-hits"
	defaults, fine := reportedSetting(0.5, "-m", "64"), reportedSetting(0.4, "-m", "64", "-f", "1.07")
	defaults.Defaults, fine.Diagnoses = true, []Diagnosis{{Title: "Out of classes", Warning: true}, {Title: "A remark"}}
	advice := Recommendation{Sentence: "Use -f 1.07. Nothing ties.", CommandLine: memcached, BeatsDefaults: true}

	for missRatio, gains := range map[float64]bool{0.3: true, 0.3999: false} {
		policy := reportedSetting(missRatio, "-m", "64", "--rebalancer", marginalHits)
		policy.ServeOnly = true
		want := []report.Command{{Label: forMemcached, Line: memcached, Cautions: []string{"Out of classes"}}}
		if gains {
			want = append(want, report.Command{
				Label: forServeOnly, Line: serve, Aside: true,
				Note: "With the marginal-hits rebalancer, " + comparison(0.3, 0.4) + ".",
			})
		}
		for _, r := range []result{
			{sweep: &Sweep{Groups: []Group{{Ranking: []Setting{policy, fine, defaults}, Recommendation: advice}}}},
			{tuning: &Tuning{
				Recommendation: advice, MissRatio: 0.4, Best: fine, Baseline: defaults,
				MarginalHits: &PolicyGain{MissRatio: missRatio, Gains: gains, CommandLine: serve},
			}},
		} {
			page, err := pageOf([]result{r})
			if err != nil {
				t.Fatal(err)
			}
			if page.Finding != "Use -f 1.07." || !reflect.DeepEqual(page.Commands, want) {
				t.Errorf("%s at %v opens with %q and %+v, want %+v", page.Kind, missRatio, page.Finding, page.Commands, want)
			}
		}
	}
}

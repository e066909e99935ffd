package main

import (
	"regexp"
	"strings"
	"testing"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
)

func eachFlag(cmd *cobra.Command, visit func(name string, flag *pflag.Flag)) {
	cmd.LocalFlags().VisitAll(func(flag *pflag.Flag) { visit(cmd.CommandPath()+" --"+flag.Name, flag) })
	for _, child := range cmd.Commands() {
		eachFlag(child, visit)
	}
}

func TestEveryFlagTakesUnits(t *testing.T) {
	counts := map[string]string{"3k": "3000", "0.5M": "500000", "1G": "1000000000"}
	spellings := map[string]map[string]string{
		"duration": {"5d": "120h0m0s", "2w": "336h0m0s", "90": "1m30s"},
		"int":      counts, "uint": counts, "N": counts,
		"float": {"2.5k": "2500", "1M": "1e+06", "1G": "1e+09"},
	}
	tried := map[string]bool{}
	eachFlag(newRootCommand(), func(name string, flag *pflag.Flag) {
		kind := strings.TrimRight(flag.Value.Type(), "0123456789")
		for text, want := range spellings[kind] {
			tried[kind] = true
			if err := flag.Value.Set(text); err != nil || flag.Value.String() != want {
				t.Errorf("%s %s: got %s, %v; want %s", name, text, flag.Value, err, want)
			}
		}
	})
	if len(tried) != len(spellings) {
		t.Errorf("found only flags of the kinds %v", tried)
	}
}

func TestNoFlagAnswersWithGosParseError(t *testing.T) {
	gos := regexp.MustCompile(`strconv|time: |pars(e|ing) |invalid syntax|out of range`)
	eachFlag(newRootCommand(), func(name string, flag *pflag.Flag) {
		for _, text := range []string{"lots", "", "-1", "1.5", `1"2`, "5 miles", "1e999", "99999999999999999999", "9999999w"} {
			if err := flag.Value.Set(text); err != nil && gos.MatchString(err.Error()) {
				t.Errorf("%s %q: %v", name, text, err)
			}
		}
	})
}

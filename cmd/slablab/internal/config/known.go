package config

import (
	"fmt"
	"slices"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
)

// checkKnown returns an error, with a guess at what was meant, unless key is a
// flag of some command under root.
func checkKnown(root *cobra.Command, key string) error {
	var guesses []string
	known := false
	visitFlags(root, func(flag *pflag.Flag) {
		known = known || flag.Name == key
		if !flag.Hidden && resembles(key, flag) {
			guesses = append(guesses, flag.Name)
		}
	})
	if known {
		return nil
	}
	slices.Sort(guesses)
	hint := "keys are the long names of flags, and -o options go under extended"
	if len(guesses) > 0 {
		hint = "did you mean " + strings.Join(slices.Compact(guesses), " or ") + "?"
	}
	return fmt.Errorf("unknown key %q; %s", key, hint)
}

func visitFlags(cmd *cobra.Command, visit func(*pflag.Flag)) {
	cmd.LocalNonPersistentFlags().VisitAll(func(flag *pflag.Flag) {
		if settable(flag) {
			visit(flag)
		}
	})
	for _, child := range cmd.Commands() {
		visitFlags(child, visit)
	}
}

// resembles reports whether key is the flag's short name, a word of its long
// name, or the long name but for a slip of at most two letters in one place.
func resembles(key string, flag *pflag.Flag) bool {
	if len(key) == 1 {
		return strings.EqualFold(key, flag.Shorthand)
	}
	a, b := key, flag.Name
	for a != "" && b != "" && a[0] == b[0] {
		a, b = a[1:], b[1:]
	}
	for a != "" && b != "" && a[len(a)-1] == b[len(b)-1] {
		a, b = a[:len(a)-1], b[:len(b)-1]
	}
	return max(len(a), len(b)) <= min(2, len(key)/2) || slices.Contains(strings.Split(flag.Name, "-"), key)
}

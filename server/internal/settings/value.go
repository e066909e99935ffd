package settings

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"
)

// A value binds one flag or option to its place in Settings, in both directions.
type value struct {
	// set stores the argument, which is empty for a switch.
	set func(s *Settings, argument string) error
	// get returns the arguments that would rebuild what s holds, one for each
	// time that the flag must be given. It is nil for an alias of other flags.
	get func(s *Settings) []string
}

// switchTo is a flag without an argument that stores a constant.
func switchTo(field func(*Settings) *bool, to bool) value {
	return value{
		set: func(s *Settings, _ string) error { *field(s) = to; return nil },
		get: func(s *Settings) []string { return present(*field(s) == to) },
	}
}

// alias is a flag without an argument whose effect other flags can express.
func alias(apply func(*Settings)) value {
	return value{set: func(s *Settings, _ string) error { apply(s); return nil }}
}

func notImplemented(what string) error {
	return fmt.Errorf("slablab does not implement %s; remove the option (docs/compatibility.md lists the differences)", what)
}

func present(is bool) []string {
	if is {
		return []string{""}
	}
	return nil
}

func text(field func(*Settings) *string) value {
	return value{
		set: func(s *Settings, argument string) error {
			if argument == "" {
				return errors.New("needs a value")
			}
			*field(s) = argument
			return nil
		},
		get: func(s *Settings) []string { return []string{*field(s)} },
	}
}

func oneOf(field func(*Settings) *string, choices ...string) value {
	v := text(field)
	v.set = func(s *Settings, argument string) error {
		if !slices.Contains(choices, argument) {
			return fmt.Errorf("must be one of %s", strings.Join(choices, ", "))
		}
		*field(s) = argument
		return nil
	}
	return v
}

func integer(field func(*Settings) *int, least, most int) value {
	return scaled(field, least, most, 1)
}

// unsigned is any value of C's unsigned int.
func unsigned(field func(*Settings) *int) value { return integer(field, 0, math.MaxUint32) }

// scaled is a whole number of units that is stored in bytes.
func scaled(field func(*Settings) *int, least, most, unitBytes int) value {
	return value{
		set: func(s *Settings, argument string) error {
			n, err := parseInteger(argument, least, most)
			*field(s) = n * unitBytes
			return err
		},
		get: func(s *Settings) []string { return []string{strconv.Itoa(*field(s) / unitBytes)} },
	}
}

// parseInteger is stricter than memcached, whose atoi reads "4g" as 4.
func parseInteger(argument string, least, most int) (int, error) {
	n, err := strconv.Atoi(strings.TrimSpace(argument))
	if err != nil || n < least || n > most {
		return 0, fmt.Errorf("must be a whole number from %d to %d", least, most)
	}
	return n, nil
}

// decimal is a number greater than above and no greater than most.
func decimal(field func(*Settings) *float64, above, most float64) value {
	return value{
		set: func(s *Settings, argument string) error {
			x, err := strconv.ParseFloat(strings.TrimSpace(argument), 64)
			switch {
			case err == nil && x > above && x <= most:
				*field(s) = x
				return nil
			case most == math.MaxFloat64:
				return fmt.Errorf("must be a number greater than %g, written with a decimal point", above)
			}
			return fmt.Errorf("must be a number greater than %g and at most %g", above, most)
		},
		get: func(s *Settings) []string { return []string{strconv.FormatFloat(*field(s), 'f', -1, 64)} },
	}
}

// fraction is a number from 0 to 1.
func fraction(field func(*Settings) *float64) value {
	v := decimal(field, -math.SmallestNonzeroFloat64, 1)
	set := v.set
	v.set = func(s *Settings, argument string) error {
		if set(s, argument) != nil {
			return errors.New("must be a number from 0 to 1")
		}
		return nil
	}
	return v
}

// then runs also after each successful set.
func (v value) then(also func(*Settings)) value {
	set := v.set
	v.set = func(s *Settings, argument string) error {
		if err := set(s, argument); err != nil {
			return err
		}
		also(s)
		return nil
	}
	return v
}

// when limits the flag, in canonical command lines, to settings that need it.
func (v value) when(needed func(*Settings) bool) value {
	get := v.get
	v.get = func(s *Settings) []string {
		if !needed(s) {
			return nil
		}
		return get(s)
	}
	return v
}

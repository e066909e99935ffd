package settings

import (
	"errors"
	"fmt"
	"math"
	"net/netip"
	"strings"
)

// Address is one entry of -l.
type Address struct {
	Host  string // a name or an IP address; empty for every interface
	Port  int    // 0 when the entry leaves it to -p and -U
	NoTLS bool
}

// ParseAddress reads [notls:]host[:port], where host may be *, a bare IPv6
// address or one in brackets.
func ParseAddress(entry string) (Address, error) {
	var a Address
	entry, a.NoTLS = strings.CutPrefix(entry, "notls:")
	for _, prefix := range []string{"proto[", "tag[", "tag_", "btls:", "mtls:"} {
		if strings.HasPrefix(entry, prefix) {
			return a, notImplemented(fmt.Sprintf("the listener prefix %q", prefix))
		}
	}
	port, hasPort := "", false
	if _, err := netip.ParseAddr(entry); err == nil {
		a.Host = entry
	} else if inside, bracketed := strings.CutPrefix(entry, "["); bracketed {
		host, rest, closed := strings.Cut(inside, "]")
		if port, hasPort = strings.CutPrefix(rest, ":"); !closed || rest != "" && !hasPort {
			return a, errors.New("an IPv6 address with a port is written [::1]:11211")
		}
		a.Host = host
	} else {
		a.Host, port, hasPort = strings.Cut(entry, ":")
	}
	if hasPort {
		var err error
		if a.Port, err = parseInteger(port, -1, math.MaxUint16); err != nil {
			return a, fmt.Errorf("the port %w", err)
		}
	}
	switch a.Host {
	case "":
		return a, errors.New("needs a host; * means every interface")
	case "*":
		a.Host = ""
	}
	return a, nil
}

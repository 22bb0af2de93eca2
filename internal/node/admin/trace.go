package admin

import (
	"context"
	"log/slog"
	"net/http"
	"time"

	"github.com/danielgtaylor/huma/v2"
	"github.com/danielgtaylor/huma/v2/adapters/humago"

	"github.com/tollgate-pgw/tollgate/internal/node/trace"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
)

type traceRequest struct {
	Subscriber
	Packets bool `query:"packets" doc:"Also its packets, which then take the slow path."`
	Seconds int  `query:"seconds" minimum:"1" maximum:"86400" default:"3600"`
}

const pcapng = "application/x-pcapng"

func (s *Server) addTrace() {
	op := operation("trace", http.MethodPost, "/subscribers/{imsi}/trace", "Its messages, live, as pcapng")
	op.Responses = map[string]*huma.Response{"200": {Description: "A stream that ends after the seconds.", Content: map[string]*huma.MediaType{pcapng: {}}}}
	huma.Register(s.spec, op, func(ctx context.Context, in *traceRequest) (*huma.StreamResponse, error) {
		roles, err := role(s, "", func(r *Roles) *Roles { return r })
		if err != nil {
			return nil, err
		}
		capture, err := roles.Tracer.Start(mobile.IMSI(in.IMSI), in.Packets)
		if err != nil {
			return nil, huma.Error429TooManyRequests(err.Error())
		}
		s.logChange(ctx, "trace", slog.String("imsi", in.IMSI), slog.Bool("packets", in.Packets))
		return &huma.StreamResponse{Body: func(stream huma.Context) {
			ctx, cancel := context.WithTimeout(ctx, time.Duration(in.Seconds)*time.Second)
			defer cancel()
			_, w := humago.Unwrap(stream)
			roles.stream(ctx, capture, w)
		}}, nil
	})
}

func (r *Roles) stream(ctx context.Context, capture *trace.Capture, w http.ResponseWriter) {
	if r.Gateway != nil {
		r.Gateway.Retrace(capture.IMSI)
		defer r.Gateway.Retrace(capture.IMSI)
	}
	defer r.Tracer.Stop(capture)
	for _, names := range r.Names {
		capture.Learn(names(string(capture.IMSI))...)
	}
	w.Header().Set("Content-Type", pcapng)
	_ = capture.Stream(ctx, Impatient{w}, http.NewResponseController(w).Flush) // an error is the reader's going away
}

// Impatient keeps the reader of a long answer from holding the process up when it has stalled.
type Impatient struct{ http.ResponseWriter }

func (w Impatient) Write(b []byte) (int, error) {
	_ = http.NewResponseController(w.ResponseWriter).SetWriteDeadline(time.Now().Add(5 * time.Second))
	return w.ResponseWriter.Write(b)
}

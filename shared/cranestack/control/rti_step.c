/* One real-time iteration in one call: through ctypes, a call per stage and field costs more than the QP. */
#include "acados_c/ocp_nlp_interface.h"
#include "acados_solver_crane.h"

/* `states` and `inputs` hold the guess, a row per stage, and receive the solution. */
int rti_step(crane_solver_capsule *capsule, double *start, double *parameters, double *states, double *inputs)
{
    ocp_nlp_config *config = capsule->nlp_config;
    ocp_nlp_dims *dims = capsule->nlp_dims;
    ocp_nlp_out *out = capsule->nlp_out;

    ocp_nlp_constraints_model_set(config, dims, capsule->nlp_in, 0, "lbx", start);
    ocp_nlp_constraints_model_set(config, dims, capsule->nlp_in, 0, "ubx", start);
    for (int k = 0; k <= CRANE_N; k++) {
        crane_acados_update_params(capsule, k, parameters + k * CRANE_NP, CRANE_NP);
        ocp_nlp_out_set(config, dims, out, k, "x", states + k * CRANE_NX);
        if (k < CRANE_N)
            ocp_nlp_out_set(config, dims, out, k, "u", inputs + k * CRANE_NU);
    }
    int status = crane_acados_solve(capsule);
    for (int k = 0; k <= CRANE_N; k++) {
        ocp_nlp_out_get(config, dims, out, k, "x", states + k * CRANE_NX);
        if (k < CRANE_N)
            ocp_nlp_out_get(config, dims, out, k, "u", inputs + k * CRANE_NU);
    }
    return status;
}

/* `name` is qp_iter or another of acados's whole-number statistics. */
int rti_count(crane_solver_capsule *capsule, const char *name)
{
    int value = 0;
    ocp_nlp_get(capsule->nlp_config, capsule->nlp_solver, name, &value);
    return value;
}

/* One real-time iteration in one call: through ctypes, a call per stage and field costs more than the QP. */
#include <math.h>
#include <string.h>

#include "acados/ocp_nlp/ocp_nlp_common.h"
#include "acados_c/ocp_nlp_interface.h"
#include "acados_solver_crane.h"
#include "blasfeo_d_aux.h"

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

/* Whether no input is past `share` of its limit. The last input, the path parameter's, has none. */
static int within(const double *inputs, const double *limits, double share)
{
    for (int k = 0; k < CRANE_N; k++)
        for (int j = 0; j < CRANE_NU - 1; j++)
            if (!(fabs(inputs[k * CRANE_NU + j]) <= share * limits[j]))
                return 0;
    return 1;
}

static void mask_bounds(crane_solver_capsule *capsule, double mask)
{
    ocp_nlp_memory *memory;
    ocp_nlp_get(capsule->nlp_config, capsule->nlp_solver, "nlp_mem", &memory);
    for (int k = 0; k <= CRANE_N; k++)
        blasfeo_dvecse(memory->qp_in->d_mask[k].m, mask, memory->qp_in->d_mask + k, 0);
}

/* The same solution as rti_step's for a problem with bounds on its inputs alone. Mostly none is active, and
 * then one Riccati pass with the bounds masked does the work of HPIPM's three or more iterations. */
int rti_step_unconstrained_first(crane_solver_capsule *capsule, double *start, double *parameters, double *states,
                                 double *inputs, const double *limits)
{
    const double clear_of_bounds = 0.98;
    if (within(inputs, limits, clear_of_bounds)) {
        double free_states[(CRANE_N + 1) * CRANE_NX], free_inputs[CRANE_N * CRANE_NU];
        memcpy(free_states, states, sizeof free_states);
        memcpy(free_inputs, inputs, sizeof free_inputs);
        mask_bounds(capsule, 0);
        int status = rti_step(capsule, start, parameters, free_states, free_inputs);
        mask_bounds(capsule, 1);
        if (status == 0 && within(free_inputs, limits, 1)) {
            memcpy(states, free_states, sizeof free_states);
            memcpy(inputs, free_inputs, sizeof free_inputs);
            return 0;
        }
    }
    return rti_step(capsule, start, parameters, states, inputs);
}

void rti_tune(crane_solver_capsule *capsule)
{
    int cold = 0;
    ocp_nlp_solver_opts_set(capsule->nlp_config, capsule->nlp_opts, "globalization", "fixed_step");
    ocp_nlp_solver_opts_set(capsule->nlp_config, capsule->nlp_opts, "qp_warm_start", &cold);
    double tolerance = 1e-4, damping = 30;
    ocp_nlp_solver_opts_set(capsule->nlp_config, capsule->nlp_opts, "levenberg_marquardt", &damping);
    const char *names[] = {"qp_tol_stat", "qp_tol_eq", "qp_tol_ineq", "qp_tol_comp"};
    for (int k = 0; k < 4; k++)
        ocp_nlp_solver_opts_set(capsule->nlp_config, capsule->nlp_opts, names[k], &tolerance);
}

/* Of the last step: its QP's iterations, and the largest gap in the dynamics of the guess it started from. */
void rti_statistics(crane_solver_capsule *capsule, int *iterations, double *residual)
{
    ocp_nlp_memory *memory;
    ocp_nlp_get(capsule->nlp_config, capsule->nlp_solver, "qp_iter", iterations);
    ocp_nlp_get(capsule->nlp_config, capsule->nlp_solver, "nlp_mem", &memory);
    *residual = 0;
    for (int k = 0; k < CRANE_N; k++)
        for (int j = 0; j < CRANE_NX; j++)
            *residual = fmax(*residual, fabs(memory->qp_in->b[k].pa[j]));
}
